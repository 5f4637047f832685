// The table of return levels; table.py describes its rows. Only one page is ever in the document,
// so that 100,000 sites stay quick, and names are only ever set as text.
const PAGE = 20;
const element = (id) => document.getElementById(id);
const packed = Uint8Array.from(atob(element("data").textContent), (byte) => byte.charCodeAt(0));
const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
const rows = await new Response(stream).json();
const keys = rows.map(([site, name]) => `${site} ${name}`.toLowerCase());
let found = rows;
let first = 0;

function number(multiple, power) {
  if (multiple === null) return "n/a";
  if (power < -7) return (multiple * 10 ** power).toExponential(3);
  const digits = Math.max(0, -power);
  const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return (multiple * 10 ** power).toLocaleString("en", format);
}

function addCell(line, tag, text, detail) {
  const cell = line.appendChild(document.createElement(tag));
  cell.textContent = text;
  if (detail) cell.appendChild(document.createElement("small")).textContent = detail;
  return cell;
}

function tableRow([site, name, x, y, power, censored, ...values]) {
  const line = document.createElement("tr");
  addCell(line, "th", site, name);
  for (const coordinate of [x, y]) addCell(line, "td", coordinate).className = "place";
  for (let period = 0; 3 * period < values.length; period++) {
    const [level, lower, upper] = values.slice(3 * period).map((value) => number(value, power));
    const interval = values[3 * period] === null ? "" : `${lower} to ${upper}`;
    addCell(line, "td", level + (period < censored ? "*" : ""), interval);
  }
  return line;
}

function show(start) {
  first = start;
  const page = found.slice(first, first + PAGE);
  const [from, to, all] = [first + 1, first + page.length, found.length].map((n) => number(n, 0));
  element("rows").replaceChildren(...page.map(tableRow));
  element("count").textContent = page.length ? `${from} to ${to} of ${all}` : "No site matches";
  element("previous").disabled = first === 0;
  element("next").disabled = first + PAGE >= found.length;
}

element("search").addEventListener("input", (event) => {
  const words = event.target.value.toLowerCase().split(/\s+/);
  found = rows.filter((_, row) => words.every((word) => keys[row].includes(word)));
  show(0);
});
element("previous").addEventListener("click", () => show(first - PAGE));
element("next").addEventListener("click", () => show(first + PAGE));
show(0);
