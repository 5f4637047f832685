// The map. Leaflet pans and zooms, and draws the outlines. The sites are painted on one canvas,
// since an object for each would be too slow with 100,000 of them. geography.py gives the units.
const { points, mesh, outlines, covered, origin, stretch } = atlas.map;
const boundsOf = (corners) => L.latLngBounds(corners.map(([x, y]) => [y, x]));
const placeOf = (site) => L.latLng(points[2 * site + 1], points[2 * site]);
const extent = boundsOf(atlas.map.extent);

// On a phone, the map is as high as the sites need.
element("map").style.setProperty("--height", extent.getNorth() / extent.getEast());
const map = L.map("map", {
  crs: L.CRS.Simple,
  attributionControl: false,
  zoomSnap: 0,
  zoomDelta: 0.75,
  minZoom: -8,
  maxZoom: 13,
  maxBounds: outlines ? boundsOf(atlas.map.surroundings) : extent.pad(2),
  maxBoundsViscosity: 1,
  scrollWheelZoom: false, // until the map has the focus, so that the page can scroll past it
});
map.on("focus", () => map.scrollWheelZoom.enable());
map.on("blur", () => map.scrollWheelZoom.disable());

function showEverything() {
  map.invalidateSize({ animate: false }).setMinZoom(-8);
  map.fitBounds(extent, { animate: false, padding: mesh ? [20, 20] : [4, 12] });
  map.setMinZoom(Math.min(map.getZoom(), map.getBoundsZoom(map.options.maxBounds, true)));
}
showEverything();

function addHomeButton() {
  map.zoomControl.setPosition("bottomleft");
  const button = add(map.zoomControl.getContainer(), "a", "⌂");
  Object.assign(button, { href: "#", title: "Show all sites", role: "button", ariaLabel: "Show all sites" });
  L.DomEvent.disableClickPropagation(button).on(button, "click", (event) => {
    event.preventDefault();
    showEverything();
  });
}
addHomeButton();

function pane(name, zIndex) {
  Object.assign(map.createPane(name).style, { zIndex, pointerEvents: "none" });
  return name;
}

function drawOutlines() {
  element("map").classList.add("geographic");
  const shapes = ({ lengths, points }) => {
    let next = 0;
    return lengths.map((length) => Array.from({ length }, () => [points[2 * next + 1], points[2 * next++]]));
  };
  const ground = L.canvas({ pane: pane("ground", 200), padding: 0.4 });
  const lines = covered ? L.canvas({ pane: pane("lines", 400), padding: 0.4 }) : ground; // over the sites
  const ink = covered ? "#1b252e" : "#7d8b98";
  for (const [kind, fillColor] of [["land", "#fbfaf7"], ["lakes", "#d5e4f0"]]) {
    const look = { renderer: ground, interactive: false, stroke: false, fillColor, fillOpacity: 1 };
    L.polygon(shapes(outlines[kind]).map((ring) => [ring]), look).addTo(map);
  }
  for (const [kind, look] of [
    ["rivers", { color: "#b9d2e7", weight: 0.8, opacity: 0.9 }],
    ...(covered ? ["countries", "coasts"] : []).map((kind) => [kind, { color: "#fff", weight: 2.6, opacity: 0.6 }]),
    ["states", { color: ink, weight: 0.6, opacity: 0.5 }],
    ["countries", { color: ink, weight: 1 }],
    ["coasts", { color: ink, weight: covered ? 1 : 0.7 }],
  ]) {
    const common = { renderer: lines, interactive: false, smoothFactor: 0.5 };
    L.polyline(shapes(outlines[kind]), { ...common, ...look }).addTo(map);
  }
}
if (outlines) drawOutlines();

// As an overlay, the canvas moves and grows with the map until it is painted again.
const canvas = document.createElement("canvas");
const overlay = L.svgOverlay(canvas, extent, { pane: pane("sites", 300) }).addTo(map);
const edges = Object.assign(add(element("map"), "canvas"), { ariaHidden: "true" });
edges.style.cssText = "position:absolute;z-index:450;width:100%;height:100%;pointer-events:none";
let shading = []; // for each colour, the sites that have it

function sized(target, width, height) {
  const ratio = Math.max(devicePixelRatio, document.body.classList.contains("printing") ? 2 : 1);
  Object.assign(target, { width: Math.round(ratio * width), height: Math.round(ratio * height) });
  const pen = target.getContext("2d");
  pen.scale(target.width / width, target.height / height);
  return pen;
}

function dotRadius() {
  const spacing = Math.sqrt(((extent.getEast() * extent.getNorth() * 4) / siteCount) * 4 ** map.getZoom());
  return Math.min(6.5, Math.max(siteCount > 3000 ? 1.2 : 2.6, 0.21 * spacing));
}

function paintSites() {
  const view = map.getBounds().pad(0.15);
  const [scale, west, north] = [2 ** map.getZoom(), view.getWest(), view.getNorth()];
  const [width, height] = [(view.getEast() - west) * scale, (north - view.getSouth()) * scale];
  const pen = sized(canvas, width, height);
  const radius = dotRadius();
  const seen = (x, y, reach) => x > -reach && y > -reach && x < width + reach && y < height + reach;

  function cell(site) {
    const first = mesh.first[site];
    const corners = [first, first + 1, first + mesh.width + 1, first + mesh.width];
    const x = corners.map((corner) => (mesh.corners[2 * corner] - west) * scale);
    const y = corners.map((corner) => (north - mesh.corners[2 * corner + 1]) * scale);
    const reach = Math.abs(x[2] - x[0]) + Math.abs(y[2] - y[0]) + Math.abs(x[3] - x[1]);
    if (!seen(x[0], y[0], reach)) return;
    // Each corner moves outward by half a pixel, or the ground would show between cells.
    const [midX, midY] = [(x[0] + x[2]) / 2, (y[0] + y[2]) / 2];
    pen.beginPath();
    for (let i = 0; i < 4; i++) {
      pen.lineTo(x[i] + 0.5 * Math.sign(x[i] - midX), y[i] + 0.5 * Math.sign(y[i] - midY));
    }
    pen.fill();
  }

  function dot(site) {
    const [x, y] = [(points[2 * site] - west) * scale, (north - points[2 * site + 1]) * scale];
    if (!seen(x, y, radius)) return;
    if (radius < 2) return pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
    if (radius > 2.5) pen.stroke();
  }

  Object.assign(pen, { strokeStyle: "#23303b", lineWidth: 0.5 });
  for (const { colour, sites } of shading) {
    pen.fillStyle = colour;
    sites.forEach(mesh ? cell : dot);
  }
  overlay.setBounds(view);
}

function degrees(value, text, letters) {
  const turned = letters === "WE" ? ((((value + 180) % 360) + 360) % 360) - 180 : value;
  const digits = text.split(".")[1]?.length ?? 0;
  return `${Math.abs(turned).toFixed(digits)}°${turned % 180 ? letters[Number(turned > 0)] : ""}`;
}

// The coordinates along the bottom and the right edge.
function paintEdges() {
  const [view, { x: width, y: height }] = [map.getBounds(), map.getSize()];
  const pen = sized(edges, width, height);
  Object.assign(pen, { font: "11px system-ui, sans-serif", strokeStyle: "#fffd", lineWidth: 3, lineJoin: "round", fillStyle: "#3c4a57" });
  const write = (text, x, y, textAlign) => {
    pen.textAlign = textAlign;
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  };
  const spans = [[view.getWest(), view.getEast()], [view.getSouth(), view.getNorth()]];
  spans.forEach((span, axis) => {
    const [low, high] = span.map((place) => origin[axis] + place / stretch[axis]);
    for (const { value, text } of roundTicks(low, high, (axis ? height : width) / 110)) {
      const label = atlas.map.labels ? text : degrees(value, text, axis ? "SN" : "WE");
      const share = (value - low) / (high - low);
      const [x, y] = [share * width, (1 - share) * height];
      if (!axis && x > 64 && x < width - 60) {
        pen.fillRect(x, height - 5, 1, 5);
        write(label, x, height - 8, "center");
      } else if (axis && y > 26 && y < height - 24 && (atlas.map.labels || Math.abs(value) <= 90)) {
        pen.fillRect(width - 5, y, 5, 1);
        write(label, width - 8, y + 4, "right");
      }
    }
  });
  if (atlas.map.labels) {
    write(atlas.map.labels[0], width - 8, height - 8, "right");
    write(atlas.map.labels[1], width - 8, 15, "right");
  }
}
map.on("moveend", paintSites).on("move moveend", paintEdges);
paintEdges();

// Sites without a value are grey. The highest are painted last, and so lie on top.
function shadeSites(valueAt, breaks, shades) {
  shading = ["#b9c0c7", ...shades].map((colour) => ({ colour, sites: [] }));
  for (let site = 0; site < siteCount; site++) {
    const value = valueAt(site);
    let shade = 0;
    while (value >= breaks[shade]) shade++;
    shading[Number.isNaN(value) ? 0 : shade + 1].sites.push(site);
  }
  paintSites();
}

// The nearest site, if the place is in its cell or within so many pixels; or else -1.
function siteNear({ lng, lat }, pixels) {
  let [nearest, least] = [-1, Infinity];
  for (let site = 0; site < siteCount; site++) {
    const square = (points[2 * site] - lng) ** 2 + (points[2 * site + 1] - lat) ** 2;
    if (square < least) [nearest, least] = [site, square];
  }
  const within = mesh && L.latLngBounds(cornersOf(nearest)).contains([lat, lng]);
  return within || Math.sqrt(least) * 2 ** map.getZoom() <= pixels ? nearest : -1;
}

function cornersOf(site) {
  const steps = [0, 1, mesh.width + 1, mesh.width].map((step) => 2 * (mesh.first[site] + step));
  return steps.map((i) => [mesh.corners[i + 1], mesh.corners[i]]);
}

const marks = L.svg({ pane: pane("chosen", 500) });
const rings = [["#fff", 5.5], ["#d4401c", 2.5]].map(([color, weight]) =>
  L.circleMarker([0, 0], { renderer: marks, radius: 10, color, weight, fill: false, interactive: false }).addTo(map),
);

function markSite(site) {
  for (const ring of rings) ring.setLatLng(placeOf(site));
  if (!map.getBounds().pad(-0.02).contains(placeOf(site))) map.panTo(placeOf(site));
}

const tooltip = L.tooltip({ direction: "top", offset: [0, -10], opacity: 1 });

function labelSite(site, text) {
  element("map").classList.toggle("pointing", site >= 0);
  if (site < 0) return tooltip.remove();
  const content = document.createElement("span"); // Leaflet would take a string for markup
  content.textContent = text;
  tooltip.setContent(content).setLatLng(placeOf(site)).addTo(map);
}
