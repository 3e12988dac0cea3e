// The mouse, fingers, keys and buttons, and the legend.

const pointers = new Map();
let travelled = 0, untouched = true;

// Shifts the map by this many pixels, and zooms it about a point that stays where it is.
function move(dx, dy, factor = 1, x = width / 2, y = height / 2) {
  const zoom = Math.min(Math.max(view.zoom * factor, wholeZoom() / 50), Math.max(1, view.zoom));
  view.x += (x - dx - width / 2) / view.zoom - (x - width / 2) / zoom;
  view.y -= (y - dy - height / 2) / view.zoom - (y - height / 2) / zoom;
  view.zoom = zoom;
  untouched = false;
  hover([]);
  redraw();
}

function reset() {
  Object.assign(view, { x: whole.x, y: whole.y, zoom: wholeZoom() });
  untouched = true;
  hover([]);
  paint();
}

function resize() {
  width = canvas.clientWidth || 1;
  height = canvas.clientHeight || 1;
  canvas.width = picture.width = Math.ceil(width * devicePixelRatio);
  canvas.height = picture.height = Math.ceil(height * devicePixelRatio);
  if (untouched) reset();
  else paint();
}

function placeOf(event) {
  const box = canvas.getBoundingClientRect();
  return { x: event.clientX - box.left, y: event.clientY - box.top };
}

// The middle of the pointers that are down, and how far two of them are apart.
function grip() {
  const [first, second = first] = pointers.values();
  const spread = Math.hypot(first.x - second.x, first.y - second.y);
  return { x: (first.x + second.x) / 2, y: (first.y + second.y) / 2, spread };
}

canvas.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  if (!pointers.size) travelled = 0;
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, placeOf(event));
});
canvas.addEventListener("pointermove", (event) => {
  const place = placeOf(event);
  if (!pointers.has(event.pointerId)) return hover(markersAt(place.x, place.y, 10));
  const before = grip();
  pointers.set(event.pointerId, place);
  const { x, y, spread } = grip();
  travelled += Math.hypot(x - before.x, y - before.y);
  move(x - before.x, y - before.y, before.spread && spread ? spread / before.spread : 1, x, y);
});
canvas.addEventListener("pointerup", (event) => {
  const { x, y } = placeOf(event);
  // A finger cannot hover, so a tap does that.
  if (pointers.delete(event.pointerId) && travelled < 6) hover(markersAt(x, y, event.pointerType === "touch" ? 22 : 10));
});
canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
canvas.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hover([]));
canvas.addEventListener("dblclick", (event) => move(0, 0, 2, placeOf(event).x, placeOf(event).y));
canvas.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    // A pinch on a touchpad arrives as small turns of the wheel with Ctrl.
    const pixels = event.deltaY * (event.deltaMode ? 30 : event.ctrlKey ? 4 : 1);
    move(0, 0, 2 ** Math.max(-2, Math.min(2, -pixels / 300)), placeOf(event).x, placeOf(event).y);
  },
  { passive: false },
);

const actions = {
  ArrowLeft: () => move(80, 0),
  ArrowRight: () => move(-80, 0),
  ArrowUp: () => move(0, 80),
  ArrowDown: () => move(0, -80),
  "+": () => move(0, 0, 2),
  "=": () => move(0, 0, 2),
  "-": () => move(0, 0, 0.5),
  0: reset,
};
canvas.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || !actions[event.key]) return;
  event.preventDefault();
  actions[event.key]();
});
for (const [id, key] of [["zoom-in", "+"], ["zoom-out", "-"], ["reset", "0"]]) {
  document.getElementById(id).addEventListener("click", actions[key]);
}

for (const button of document.querySelectorAll("button[data-noun]")) {
  const noun = button.dataset.noun, index = Number(button.dataset.index);
  const rows = noun === "sensor" ? sensors : targets;
  button.disabled = !rows?.x.length;
  button.addEventListener("click", () => {
    Object.assign(view, { x: rows.x[index], y: rows.y[index], zoom: Math.max(view.zoom, 3 * wholeZoom()) });
    untouched = false;
    paint();
    hover([{ noun, rows, index }]);
  });
}

for (const layer of [...layers].sort((first, second) => (first.rank ?? 9) - (second.rank ?? 9))) {
  const box = Object.assign(element("input"), { type: "checkbox", checked: layer.shown });
  box.addEventListener("change", () => {
    layer.shown = box.checked;
    paint();
  });
  const count = element("small", layer.rows ? layer.members.length.toLocaleString("en") : "");
  const mark = sprite(layer.mark, layer.colour, layer.noun === "target" ? 5 : 6.5, 22);
  document.getElementById("legend").append(element("label", box, mark, layer.label, count));
}

resize();
addEventListener("resize", resize);
