// Draws the map. The picture is kept, so that a hover or a step of a drag only copies it.

const canvas = document.getElementById("map");
const picture = document.createElement("canvas");
// The middle of the view, and its pixels per step.
const view = { x: 0, y: 0, zoom: 1 };
const QUICK_MS = 25;
const MOST_LABELS = 60;
const BLOCK = 48;
let width = 0, height = 0, painted = null, paintMs = 0, frame = 0, idle = 0;

const screenX = (x) => (x - view.x) * view.zoom + width / 2;
const screenY = (y) => (view.y - y) * view.zoom + height / 2;
const inSight = (x, y) => x >= 0 && y >= 0 && x < width && y < height;

function traceOutline(pen, [, shape, left, bottom, size]) {
  const x = screenX(left), y = screenY(bottom), side = size * view.zoom;
  if (x > width || x + side < 0 || y < 0 || y - side > height || side < 2) return false;
  const corners = views.shapes[shape], unit = side / views.steps;
  pen.beginPath();
  for (let n = 0; n < corners.length; n += 2) pen.lineTo(x + corners[n] * unit, y - corners[n + 1] * unit);
  pen.closePath();
  return true;
}

function paintViews(pen, outlines) {
  // Many fields of view on one spot must not hide the map.
  const area = outlines.reduce((sum, outline) => sum + outline[4] ** 2, 0) / (whole.width * whole.height || 1);
  const opacity = Math.min(0.12, Math.max(0.02, 0.6 / area));
  pen.lineWidth = 1;
  for (const outline of outlines) {
    if (!traceOutline(pen, outline)) continue;
    pen.fillStyle = pen.strokeStyle = colourOf(outline[0]);
    pen.globalAlpha = opacity;
    pen.fill();
    pen.globalAlpha = 0.2 + 2 * opacity;
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

// `pairs` are a sensor and a target each. With few sensors, each gets a colour of its own.
function paintLines(pen, pairs, opacity) {
  const stride = Math.ceil(pairs.length / 5000);
  pen.lineWidth = 1;
  pen.globalAlpha = opacity * Math.min(1, Math.max(0.15, 9 / Math.sqrt(pairs.length)));
  for (let n = 0; n < pairs.length; n += stride) {
    const [sensor, target] = pairs[n];
    pen.strokeStyle = sensors.kinds.length > 1 ? colourOf(sensor) : KIND_COLOURS[sensor % KIND_COLOURS.length];
    pen.beginPath();
    pen.moveTo(screenX(sensors.x[sensor]), screenY(sensors.y[sensor]));
    pen.lineTo(screenX(targets.x[target]), screenY(targets.y[target]));
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

function paintBackdrop(pen) {
  pen.beginPath();
  for (const line of backdrop) {
    for (let n = 0; n < line.length; n += 2) pen[n ? "lineTo" : "moveTo"](screenX(line[n]), screenY(line[n + 1]));
  }
  Object.assign(pen, { strokeStyle: "#59626b", lineWidth: 1.25, lineJoin: "round" });
  pen.stroke();
}

const visible = (rows, members) => members.filter((n) => inSight(screenX(rows.x[n]), screenY(rows.y[n])));

// The pixels that each marker in sight has to itself, within the parts of the map that have any.
function roomOf(rows) {
  const inView = visible(rows, [...rows.x.keys()]), blocks = new Set();
  for (const n of inView) blocks.add(Math.floor(screenX(rows.x[n]) / BLOCK) * 1000 + Math.floor(screenY(rows.y[n]) / BLOCK));
  return BLOCK * Math.sqrt(blocks.size / (inView.length || 1));
}

// Markers shrink in a crowd, and of those on one spot only the first is drawn.
function paintMarks(pen, { noun, rows, members, mark, colour }, room) {
  const r = noun === "sensor" ? Math.min(8, Math.max(2.5, room / 5.5)) : Math.min(4.5, Math.max(1.2, room / 4.5));
  const image = sprite(mark, colour, r), side = image.width / devicePixelRatio;
  const cell = Math.max(1.5, r / 2), across = Math.ceil(width / cell);
  const taken = new Uint8Array(across * Math.ceil(height / cell));
  pen.fillStyle = colour;
  for (const n of visible(rows, members)) {
    const x = screenX(rows.x[n]), y = screenY(rows.y[n]);
    const spot = Math.floor(y / cell) * across + Math.floor(x / cell);
    if (taken[spot]) continue;
    taken[spot] = 1;
    if (r < 1.3) pen.fillRect(x - 0.75 * r, y - 0.75 * r, 1.5 * r, 1.5 * r);
    else pen.drawImage(image, x - side / 2, y - side / 2, side, side);
  }
}

function paintLabels(pen) {
  const shown = layers.filter((layer) => layer.noun === "sensor" && layer.shown);
  const named = shown.flatMap((layer) => visible(sensors, layer.members)).filter((n) => sensors.id?.[n]);
  if (named.length > MOST_LABELS) return;
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#1d2329", strokeStyle: "#fff", lineWidth: 3 });
  const boxes = [];
  for (const n of named) {
    const text = shortened(sensors.id[n], 24), length = pen.measureText(text).width;
    const x = screenX(sensors.x[n]) + 9, y = screenY(sensors.y[n]) - 5;
    if (boxes.some((box) => x < box.x + box.length && box.x < x + length && Math.abs(box.y - y) < 13)) continue;
    boxes.push({ x, y, length });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }
}

const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function cleared(image) {
  const pen = image.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return pen;
}

function paint() {
  const start = performance.now(), pen = cleared(picture);
  const rooms = new Map([sensors, targets, sites].filter(Boolean).map((rows) => [rows, roomOf(rows)]));
  paintBackdrop(pen);
  for (const layer of layers.filter((layer) => layer.shown)) {
    if (layer.rows) paintMarks(pen, layer, rooms.get(layer.rows));
    else if (layer.mark === "wedge") paintViews(pen, layer.members);
    else paintLines(pen, layer.members.map((target) => [targets.nearest[target], target]), 0.45);
  }
  paintLabels(pen);
  painted = { ...view };
  show();
  paintMs = performance.now() - start;
}

function show() {
  const pen = cleared(canvas), growth = view.zoom / painted.zoom;
  const left = screenX(painted.x) - (growth * width) / 2, top = screenY(painted.y) - (growth * height) / 2;
  pen.drawImage(picture, left, top, growth * width, growth * height);
  paintHover(pen);
  showScale();
}

// A map that is slow to paint moves as a picture, and is painted again when it rests.
function redraw() {
  cancelAnimationFrame(frame);
  clearTimeout(idle);
  frame = requestAnimationFrame(paintMs < QUICK_MS ? paint : show);
  if (paintMs >= QUICK_MS) idle = setTimeout(paint, 150);
}

function showScale() {
  const { kind, origin, step, length, unit } = content.scale;
  const x = origin[0] + view.x * step, y = origin[1] + view.y * step;
  const stretch = { plane: 1, mercator: Math.cosh(y), polar: 1 + (x * x + y * y) / 4 }[kind];
  const perPixel = (step * length) / (view.zoom * stretch);
  const power = 10 ** Math.floor(Math.log10(180 * perPixel));
  const span = power * ([5, 2].find((factor) => factor * power <= 180 * perPixel) ?? 1);
  const [amount, name] = unit !== "metres" ? [span, unit] : span < 1000 ? [span, "m"] : [span / 1000, "km"];
  const bar = document.getElementById("scale");
  bar.style.width = `${span / perPixel}px`;
  bar.textContent = `${amount.toLocaleString("en", { maximumSignificantDigits: 3 })} ${name}`.trim();
}

// The box that holds everything. A range that dwarfs the places themselves is cut off.
function extent() {
  let left = Infinity, right = -Infinity, bottom = Infinity, top = -Infinity;
  const hold = (x, y) => {
    left = Math.min(left, x);
    right = Math.max(right, x);
    bottom = Math.min(bottom, y);
    top = Math.max(top, y);
  };
  for (const rows of [sensors, targets, sites]) rows?.x.forEach((x, n) => hold(x, rows.y[n]));
  for (const line of backdrop) for (let n = 0; n < line.length; n += 2) hold(line[n], line[n + 1]);
  const side = Math.max(right - left, top - bottom);
  for (const [, shape, x, y, size] of views?.outlines ?? []) {
    if (side && size > 4 * side) continue;
    const corners = views.shapes[shape], unit = size / views.steps;
    for (let n = 0; n < corners.length; n += 2) hold(x + corners[n] * unit, y + corners[n + 1] * unit);
  }
  const alone = right === left && top === bottom ? 1e8 : 0;
  return { x: (left + right) / 2, y: (bottom + top) / 2, width: right - left + alone, height: top - bottom + alone };
}

const whole = extent();
const wholeZoom = () => 0.88 * Math.min(width / whole.width, height / whole.height);
