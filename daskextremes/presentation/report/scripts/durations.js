// A rainfall atlas's panel for the chosen site: its curves on log axes, and its table of durations.
const DRAWN_PERIODS = [2, 10, 100];

function logTicks(low, high) {
  const steps = high / low < 8 ? [1, 1.5, 2, 3, 5, 7] : high / low < 150 ? [1, 2, 5] : [1, 3];
  const ticks = [];
  for (let power = powerOf(low); power <= powerOf(high); power++) ticks.push(...steps.map((n) => n * 10 ** power));
  return ticks.filter((value) => value >= low && value <= high);
}

// Depths, or with `perHour` intensities. The chosen period has its interval too.
function drawDurations(svg, site, period, perHour) {
  svg.replaceChildren();
  const { hours, labels } = atlas.durations;
  const [top, bottom, right] = [22, 226, RIGHT - 26];
  const along = (each, key) => hours.map((length, d) => levelAt(site, each, d)[key] / (perHour ? length : 1));
  const periods = atlas.offered.filter((each) => each === period || DRAWN_PERIODS.includes(atlas.periods[each]));
  const values = [...periods.flatMap((each) => along(each, "level")), ...along(period, "upper")].filter((v) => v > 0);
  if (!values.length) return;
  const [low, high] = [Math.min(...values) / 1.1, Math.max(...values) * 1.1];
  const across = linear(Math.log(hours[0]), Math.log(hours.at(-1)), LEFT, right);
  const up = (value) => linear(Math.log(low), Math.log(high), bottom, top)(Math.log(Math.max(value, low)));
  const xs = hours.map((length) => across(Math.log(length)));
  const line = (each, key) => along(each, key).map((value, d) => [xs[d], up(value)]);

  for (const value of logTicks(low, high)) {
    shape(svg, "line", { class: "rule", x1: LEFT, x2: right, y1: up(value), y2: up(value) });
    shape(svg, "text", { x: LEFT - 5, y: up(value) + 4, "text-anchor": "end" }, significant(value));
  }
  let last = Infinity;
  for (let d = xs.length - 1; d >= 0; d--) {
    shape(svg, "line", { class: d === duration ? "chosen" : "rule", x1: xs[d], x2: xs[d], y1: top, y2: bottom });
    if (last - xs[d] < 46) continue;
    last = xs[d];
    shape(svg, "text", { x: xs[d], y: bottom + 14, "text-anchor": "middle" }, labels[d]);
  }
  shape(svg, "path", { class: "band", d: pathOf([...line(period, "lower"), ...line(period, "upper").reverse()]) });
  let below = Infinity;
  for (const each of periods) {
    const places = line(each, "level");
    shape(svg, "path", { class: each === period ? "fitted" : "trace", d: pathOf(places) });
    below = Math.min(places.at(-1)[1] + 4, below - 11);
    shape(svg, "text", { x: right + 4, y: below }, `${atlas.periods[each]} y`);
  }
  const units = atlas.units ? ` (${atlas.units}${perHour ? "/h" : ""})` : perHour ? " (per hour)" : "";
  shape(svg, "text", { class: "name", x: LEFT, y: 12 }, (perHour ? "Intensity" : "Depth") + units);
  shape(svg, "text", { x: (LEFT + right) / 2, y: bottom + 28, "text-anchor": "middle" }, "duration");
}

function showDurations(site, period) {
  element("durations-site").textContent = siteLabel(site);
  drawDurations(element("depths"), site, period, false);
  drawDurations(element("intensities"), site, period, true);
  element("duration-rows").replaceChildren();
  atlas.durations.labels.forEach((label, d) => {
    const row = add(element("duration-rows"), "tr");
    row.classList.toggle("chosen", d === duration);
    add(row, "th", label);
    for (const each of atlas.offered) {
      const [level, interval] = levelTexts(site, each, d);
      add(add(row, "td", level), "small", interval);
    }
  });
}

if (atlas.durations) {
  for (const each of atlas.offered) add(element("duration-headings"), "th", `${atlas.periods[each]} years`);
  atlas.durations.labels.forEach((label, d) => element("duration").add(new Option(label, d, false, d === duration)));
  element("duration").onchange = (event) => {
    duration = event.target.selectedIndex;
    showLayer();
    showTable(sitesMatching(element("search").value), 0, chooseFromTable);
  };
  element("download-site").onclick = () => downloadLevels([chosen.site], "curves.csv");
}
