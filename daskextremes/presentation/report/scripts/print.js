// Paper has another width than the window, so the map is painted again for it. It goes onto one
// sheet of pixels, because Chromium prints a canvas that was painted just now as opaque.
const sheet = document.createElement("canvas");
let viewOnScreen;

function flattenMap() {
  const frame = element("map").getBoundingClientRect();
  const pen = sized(sheet, frame.width, frame.height);
  pen.fillStyle = getComputedStyle(element("map")).backgroundColor;
  pen.fillRect(0, 0, frame.width, frame.height);
  const panes = ["ground", "sites", "lines"].map((name) => map.getPane(name)?.firstChild);
  for (const layer of [...panes.filter(Boolean), edges]) {
    const { x, y, width, height } = layer.getBoundingClientRect();
    pen.drawImage(layer, x - frame.x, y - frame.y, width, height);
  }
  const { x, y } = map.latLngToContainerPoint(placeOf(chosen.site));
  for (const { options } of rings) {
    Object.assign(pen, { strokeStyle: options.color, lineWidth: options.weight });
    pen.beginPath();
    pen.arc(x, y, options.radius, 0, 2 * Math.PI);
    pen.stroke();
  }
  sheet.style.cssText = "position:absolute;z-index:1100;width:100%;height:100%";
  element("map").append(sheet);
}

addEventListener("beforeprint", () => {
  viewOnScreen = [map.getCenter(), map.getZoom()];
  const view = map.getBounds();
  document.body.classList.add("printing");
  showEverything();
  if (!view.contains(extent)) map.fitBounds(view, { animate: false });
  flattenMap();
});
addEventListener("afterprint", () => {
  sheet.remove();
  document.body.classList.remove("printing");
  showEverything();
  map.setView(...viewOnScreen, { animate: false });
});
