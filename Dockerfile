# One image serves as the scheduler, the workers and the client.
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir "/source[remote]"

FROM python:3.12-slim
COPY --from=build /opt/venv /opt/venv
RUN useradd --create-home --uid 10001 dask
# Kubernetes can verify runAsNonRoot only for a numeric user.
USER 10001
WORKDIR /home/dask
ENV PATH=/opt/venv/bin:$PATH \
    NUMBA_CACHE_DIR=/home/dask/.cache/numba
# Checks the install, and compiles the kernels for pods on the builder's kind of processor.
RUN daskextremes demo --quiet
# No ENTRYPOINT: the pods' `args` are whole commands.
CMD ["daskextremes", "--help"]
