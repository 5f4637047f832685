// The table of all sites, the search, and the download. Only one page of rows is ever in the
// document, so that 100,000 sites stay quick.
const PAGE = 10;
const everySite = Array.from({ length: siteCount }, (_, site) => site);
let searchKeys;

// The sites whose label holds every word, with one that is named exactly so first.
function sitesMatching(text) {
  const plain = (label) => label.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
  const wanted = plain(text.trim());
  if (!wanted) return everySite;
  searchKeys ??= everySite.map((site) => plain(siteLabel(site)));
  const words = wanted.split(/\s+/);
  const matches = everySite.filter((site) => words.every((word) => searchKeys[site].includes(word)));
  const exact = matches.findIndex((site) => `${searchKeys[site]} `.startsWith(`${wanted} `));
  if (exact > 0) matches.unshift(...matches.splice(exact, 1));
  return matches;
}

function tableRow(site, choose) {
  const row = document.createElement("tr");
  const heading = add(row, "th");
  add(heading, "button", atlas.sites.ids[site]).onclick = () => choose(site);
  if (atlas.sites.names?.[site]) add(heading, "small", atlas.sites.names[site]);
  for (const values of atlas.sites.coordinates) add(row, "td", +values[site].toFixed(4)).className = "place";
  for (const period of atlas.tabled) {
    const [level, interval] = levelTexts(site, period);
    add(add(row, "td", level), "small", interval);
  }
  return row;
}

function showTable(sites, first, choose) {
  const page = sites.slice(first, first + PAGE);
  const span = `Sites ${whole(first + 1)} to ${whole(first + page.length)} of ${whole(sites.length)}`;
  element("rows").replaceChildren(...page.map((site) => tableRow(site, choose)));
  element("count").textContent = page.length ? span : "No site matches";
  for (const [id, next] of [["previous", first - PAGE], ["next", first + PAGE]]) {
    element(id).disabled = next < 0 || next >= sites.length;
    element(id).onclick = () => showTable(sites, next, choose);
  }
}

add(element("headings"), "th", "Site");
for (const axis of atlas.sites.axes) add(element("headings"), "th", axis).className = "place";
for (const period of atlas.tabled) add(element("headings"), "th", `${atlas.periods[period]} years`);

// As `daskextremes levels` writes a name: what a spreadsheet would run gains an apostrophe.
function csvText(text) {
  const guarded = /^'*(?:[=@\t\r]|[+-](?!\d*\.?\d*$))/.test(text) ? `'${text}` : text;
  return /[",\r\n]|^#/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

function downloadLevels(sites, download) {
  const { ids, axes, coordinates } = atlas.sites;
  const number = (value) => (Number.isNaN(value) ? "" : Number.isFinite(value) ? +value.toPrecision(6) : value > 0 ? "inf" : "-inf");
  const flag = (raised) => (raised ? "True" : "False");
  const minutes = atlas.durations?.minutes;
  const [keys, rate] = minutes ? ["duration_minutes,period", ",intensity"] : ["period", ""];
  const lines = [`site,${axes},${keys},level,std_error,lower,upper${rate},below_threshold,outside_network`];
  for (const site of sites) {
    for (let over = 0; over < (minutes?.length ?? 1); over++) {
      const place = [csvText(ids[site]), coordinates[0][site], coordinates[1][site], ...(minutes ? [minutes[over]] : [])];
      for (const period of atlas.offered) {
        const { level, error, lower, upper, intensity, censored } = levelAt(site, period, over);
        const numbers = [level, error, lower, upper, ...(minutes ? [intensity] : [])].map(number);
        lines.push([...place, atlas.periods[period], ...numbers, flag(censored), flag(atlas.levels.outside[site])].join());
      }
    }
  }
  const href = URL.createObjectURL(new Blob([lines.join("\n"), "\n"], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
