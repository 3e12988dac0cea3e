// The layers of the map, from the bottom up. Users' text enters the page only as textContent.

const content = JSON.parse(document.getElementById("content").textContent);
const { sensors, targets, sites, views, backdrop } = content;

const KIND_COLOURS = ["#1f5fa8", "#7b3294", "#008b8b", "#8c510a", "#c51b7d", "#333333"];
// In the order of drawing.states. Shapes tell them apart for those who cannot by colour.
const STATES = [
  { label: "covered", mark: "dot", colour: "#2f9658" },
  { label: "covered, but may be missed", mark: "diamond", colour: "#b5a500" },
  { label: "partly covered", mark: "square", colour: "#ef8a17" },
  { label: "missed", mark: "cross", colour: "#d7301f" },
  { label: "out of every site's reach", mark: "ring", colour: "#8e2a20" },
];

const indices = (list, wanted) => [...list.keys()].filter((index) => wanted(list[index]));
const isInstalled = (sensor) => sensor >= sensors.kind.length - sensors.installed;
const colourOf = (sensor) => (isInstalled(sensor) ? "#59626b" : KIND_COLOURS[sensors.kind[sensor] % KIND_COLOURS.length]);
const hasSensors = sensors.x.length > 0;

function makeLayers() {
  const list = [];
  const add = (layer) => layer.members.length && list.push({ shown: true, ...layer });
  if (views) {
    const members = views.outlines;
    add({ label: "fields of view", mark: "wedge", colour: KIND_COLOURS[0], members });
  }
  if (targets && hasSensors) {
    const members = indices(targets.nearest, (sensor) => sensor >= 0);
    add({ label: "lines to the nearest sensor", mark: "line", colour: KIND_COLOURS[0], members, shown: !views });
  }
  if (sites) {
    const members = [...sites.x.keys()];
    const shown = members.length <= 2000;
    add({ label: "unused sites", noun: "site", rows: sites, mark: "plus", colour: "#8d959d", members, shown });
  }
  // There is nothing to do about a target out of reach, so it lies under the others.
  for (const state of targets ? [4, 0, 1, 2, 3] : []) {
    const members = indices(targets.state, (own) => own === state);
    add({ ...STATES[state], noun: "target", rows: targets, members, rank: 1 + state });
  }
  sensors.kinds.forEach((label, kind) => {
    const members = hasSensors ? indices(sensors.kind, (own) => own === kind) : [];
    const mark = isInstalled(members[0]) ? "square" : "triangle";
    add({ label, noun: "sensor", rows: sensors, mark, colour: colourOf(members[0]), members, rank: 0 });
  });
  return list;
}

const layers = makeLayers();

function nameOf(noun, rows, index) {
  const number = rows.number[index];
  if (rows.id?.[index]) return rows.id[index];
  return number === null ? `sensor ${index}` : `${noun === "target" ? noun : "site"} ${number}`;
}

// Draws a marker of radius r about the origin.
function drawMark(pen, mark, colour, r) {
  const through = (...corners) => corners.forEach(([x, y], n) => pen[n ? "lineTo" : "moveTo"](x * r, y * r));
  pen.fillStyle = pen.strokeStyle = colour;
  pen.lineWidth = Math.max(0.8, r * (mark === "cross" ? 0.5 : 0.28));
  pen.lineJoin = "round";
  pen.beginPath();
  if (mark === "dot" || mark === "ring") pen.arc(0, 0, 0.85 * r, 0, 2 * Math.PI);
  if (mark === "square") pen.rect(-0.85 * r, -0.85 * r, 1.7 * r, 1.7 * r);
  if (mark === "diamond") through([0, -1.1], [1.1, 0], [0, 1.1], [-1.1, 0]);
  if (mark === "triangle") through([0, -1.15], [1.05, 0.75], [-1.05, 0.75], [0, -1.15]);
  if (mark === "wedge") through([-1.3, 1.1], [1.5, 0.7], [1.1, -0.6], [0, -1.4], [-1.3, 1.1]);
  if (mark === "cross") through([-0.9, -0.9], [0.9, 0.9]);
  if (mark === "cross" || mark === "line") through([-0.9, 0.9], [0.9, -0.9]);
  if (mark === "plus") {
    through([-1, 0], [1, 0]);
    through([0, -1], [0, 1]);
  }
  if (mark === "triangle") pen.strokeStyle = "#fff";
  if (mark === "wedge") pen.fillStyle = `${colour}30`;
  if (!["dot", "square", "diamond"].includes(mark)) pen.stroke();
  if (!["ring", "cross", "plus", "line"].includes(mark)) pen.fill();
}

// A small canvas with the marker in its middle.
function sprite(mark, colour, r, side = 2 * Math.ceil(1.4 * r + 1)) {
  const image = document.createElement("canvas");
  image.width = image.height = Math.ceil(side * devicePixelRatio);
  const pen = image.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, image.width / 2, image.height / 2);
  drawMark(pen, mark, colour, r);
  return image;
}
