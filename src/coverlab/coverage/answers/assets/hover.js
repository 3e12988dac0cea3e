// What lies under the pointer, and what there is to say about it.

const tip = document.getElementById("tip");
const MOST_DESCRIBED = 3;
let hovered = [], hoveredPairs = [];

// The nearest marker and any others on the same spot. A sensor wins a close call.
function markersAt(x, y, reach) {
  const near = [];
  for (const { noun, rows, members } of layers.filter((layer) => layer.shown && layer.rows).reverse()) {
    for (const index of members) {
      const dx = screenX(rows.x[index]) - x, dy = screenY(rows.y[index]) - y;
      if (dx * dx + dy * dy > reach * reach) continue;
      near.push({ noun, rows, index, away: Math.hypot(dx, dy) - (noun === "sensor" ? 3 : 0) });
    }
  }
  const best = near.reduce((first, other) => (other.away < first.away ? other : first), near[0]);
  const apart = (axis, other) => Math.abs(other.rows[axis][other.index] - best.rows[axis][best.index]) * view.zoom;
  return best ? [best, ...near.filter((other) => other !== best && apart("x", other) + apart("y", other) < 0.5)] : [];
}

function pairsOf({ noun, index }) {
  if (!targets || noun === "site") return [];
  if (!targets.pairs) return noun === "target" && targets.nearest[index] >= 0 ? [[targets.nearest[index], index]] : [];
  const [sensor, target] = targets.pairs;
  return indices(noun === "sensor" ? sensor : target, (own) => own === index).map((n) => [sensor[n], target[n]]);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function describe(marker) {
  const { noun, rows, index } = marker, facts = [];
  if (rows.id?.[index] && rows.number[index] !== null) facts.push([noun === "target" ? noun : "site", String(rows.number[index])]);
  if (noun === "target" && targets.count[index]) {
    const nearest = targets.nearest[index];
    const others = pairsOf(marker).map(([sensor]) => sensor).filter((sensor) => sensor !== nearest);
    const names = [nearest, ...others.slice(0, 4)].map((sensor) => shortened(nameOf("sensor", sensors, sensor), 60));
    const more = targets.count[index] - names.length;
    facts.push([targets.count[index] > 1 ? "sensors" : "sensor", names.join(", ") + (more ? ` and ${more} more` : "")]);
  }
  if (noun === "sensor" && targets?.pairs) facts.push(["targets", pairsOf(marker).length]);
  facts.push(...rows.columns.map(([name, values]) => [name.replaceAll("_", " "), values[index]]));
  const text = (value) => (typeof value === "number" ? value.toLocaleString("en", { maximumSignificantDigits: 9 }) : String(value));
  const lines = facts
    .filter(([, value]) => value !== null)
    .map(([name, value]) => element("tr", element("th", name), element("td", text(value))));
  const what = noun === "target" ? STATES[targets.state[index]].label : noun === "site" ? "unused site" : isInstalled(index) ? "installed sensor" : "sensor";
  const name = element("b", shortened(nameOf(noun, rows, index), 200));
  return element("section", name, ` · ${what}`, element("table", ...lines));
}

function hover(markers) {
  if (!markers.length && !hovered.length) return;
  hovered = markers.slice(0, MOST_DESCRIBED);
  hoveredPairs = hasSensors && markers.length ? pairsOf(markers[0]) : [];
  tip.hidden = !markers.length;
  if (markers.length) {
    const more = markers.length - hovered.length;
    tip.replaceChildren(...hovered.map(describe), ...(more ? [element("section", `and ${more} more here`)] : []));
    const { rows, index } = markers[0], x = screenX(rows.x[index]), y = screenY(rows.y[index]);
    const beside = (at, size, room) => `${Math.max(0, at + 16 + size > room ? at - 16 - size : at + 16)}px`;
    tip.style.left = beside(x, tip.offsetWidth, width);
    tip.style.top = beside(y, tip.offsetHeight, height);
  }
  show();
}

function paintHover(pen) {
  paintLines(pen, hoveredPairs, 0.9);
  Object.assign(pen, { strokeStyle: "#111", lineWidth: 1.5 });
  for (const { noun, rows, index } of hovered) {
    for (const outline of noun === "sensor" && views ? views.outlines : []) {
      if (outline[0] === index && traceOutline(pen, outline)) pen.stroke();
    }
    pen.beginPath();
    pen.arc(screenX(rows.x[index]), screenY(rows.y[index]), 10, 0, 2 * Math.PI);
    pen.stroke();
  }
}
