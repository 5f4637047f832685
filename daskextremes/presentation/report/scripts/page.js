// What is chosen, and the controls that change it.
const linked = atlas.sites.ids.indexOf(new URLSearchParams(location.hash.slice(1)).get("site"));
const chosen = { layer: atlas.layers[0], period: atlas.tabled.at(-1), site: linked < 0 ? atlas.example : linked };

const over = () => (atlas.durations ? ` over ${atlas.durations.labels[duration]}` : "");
const worded = (text) => text.replace("{period}", atlas.periods[chosen.period]).replace("{over}", over());

function mappedValue(site) {
  const { layer, period } = chosen;
  const value = layerValue(layer, site, period);
  const number = layer.key === "level" ? levelTexts(site, period)[0] : significant(value);
  return Number.isNaN(value) ? "n/a" : withUnits(number, layer.units);
}

function showChosenSite() {
  showSite(chosen.site, chosen.period);
  if (atlas.durations) showDurations(chosen.site, chosen.period);
  element("site-layer").textContent = `${worded(chosen.layer.title)}: ${mappedValue(chosen.site)}`;
}

function showLayer() {
  const { layer, period } = chosen;
  const { breaks, ticks } = layer.scales[layer.values ? 0 : duration * atlas.periods.length + period];
  element("levels-over").textContent = over();
  shadeSites((site) => layerValue(layer, site, period), breaks, layer.shades);
  element("legend-title").textContent = worded(layer.title) + (layer.units ? ` (${layer.units})` : "");
  element("reading").textContent = worded(layer.reading);
  element("ramp").style.background = `linear-gradient(to right, ${layer.shades})`;
  element("ticks").replaceChildren();
  for (const [place, text] of ticks) add(element("ticks"), "span", text).style.left = `${100 * place}%`;
  showChosenSite();
  label(-1);
}

function choose(site) {
  if (site < 0) return;
  chosen.site = site;
  showChosenSite();
  markSite(site);
  history.replaceState(null, "", `#${new URLSearchParams({ site: atlas.sites.ids[site] })}`);
}

function chooseFromTable(site) {
  choose(site);
  element("site").scrollIntoView({ block: "nearest" });
}

function label(site) {
  labelSite(site, site < 0 ? "" : `${siteLabel(site)}: ${mappedValue(site)}`);
}

for (const { name, key } of atlas.layers) element("layer").add(new Option(name, key));
element("layer").onchange = (event) => {
  chosen.layer = atlas.layers[event.target.selectedIndex];
  showLayer();
};
for (const period of atlas.offered) {
  const years = atlas.periods[period];
  element("period").add(new Option(`${years} years`, years, false, period === chosen.period));
}
element("period").onchange = (event) => {
  chosen.period = atlas.offered[event.target.selectedIndex];
  showLayer();
};
element("download").onclick = () => downloadLevels(everySite, "levels.csv");

map.on("click", ({ latlng }) => {
  const site = siteNear(latlng, 24);
  choose(site);
  label(site);
});
map.on("mousemove", ({ latlng }) => label(siteNear(latlng, 12)));
map.on("mouseout zoomstart", () => label(-1));
map.on("keydown", ({ originalEvent: { key, target } }) => {
  if (key === "Enter" && target === element("map")) choose(siteNear(map.getCenter(), Infinity));
});

// The search box is a combobox: the arrows move through its list, and Enter takes the marked site.
let [suggested, marked] = [[], 0];

function suggest(sites, mark = 0) {
  [suggested, marked] = [sites, mark];
  element("matches").replaceChildren();
  sites.forEach((site, place) => {
    const option = add(element("matches"), "li", siteLabel(site));
    Object.assign(option, { id: `match-${place}`, role: "option", ariaSelected: place === mark });
    option.onmousedown = (event) => event.preventDefault(); // or the list would close before the click
    option.onclick = () => accept(site);
  });
  element("matches").hidden = !sites.length;
  element("search").ariaExpanded = sites.length > 0;
  element("search").setAttribute("aria-activedescendant", sites.length ? `match-${mark}` : "");
}

function accept(site) {
  choose(site);
  label(site);
  suggest([]);
}

element("search").oninput = ({ target }) => {
  const sites = sitesMatching(target.value);
  suggest(target.value.trim() ? sites.slice(0, 8) : []);
  if (!sites.length) {
    add(element("matches"), "li", "No site matches").ariaDisabled = true;
    element("matches").hidden = false;
  }
  showTable(sites, 0, chooseFromTable);
};
element("search").onblur = () => suggest([]);
element("search").onkeydown = (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") suggest([]);
  if (!suggested.length) return;
  if (event.key === "Enter") accept(suggested[marked]);
  if (step) {
    event.preventDefault();
    suggest(suggested, (marked + step + suggested.length) % suggested.length);
  }
};

showLayer();
showTable(everySite, 0, chooseFromTable);
markSite(chosen.site);
