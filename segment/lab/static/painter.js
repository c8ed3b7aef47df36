// The painter. Gradio runs this with `element`, `props`, `trigger` and `watch` in scope.
// `props.value` is the sketch that sketch.py reads; `props.photo` and `props.layers` come from the server.

const find = (selector) => element.querySelector(selector);
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const [photo, canvas] = [find(".photo"), find("canvas")];
const CANVAS_SIDE = 1600;

let sketch;
let brush; // a class's colour, or null for the eraser
let line = null; // the one that is being drawn
let earlier = {}; // for each photo, its lines before each change

const key = () => props.photo.key;
const lines = () => sketch.lines[key()] ?? [];

function load() {
  sketch = JSON.parse(props.value);
  earlier = {};
  brush = sketch.classes[0].color;
  showClasses();
  redraw();
}

function send() {
  props.value = JSON.stringify(sketch);
  trigger("input");
}

function setLines(next, { undoable = true } = {}) {
  if (undoable) (earlier[key()] ??= []).push(lines());
  sketch.lines[key()] = next;
  redraw();
  send();
}

function pick(color) {
  brush = color;
  for (const swatch of element.querySelectorAll(".swatch")) swatch.ariaPressed = swatch.value === color;
  find(".eraser").ariaPressed = color === null;
}

function showClasses() {
  const chips = sketch.classes.map((one, index) => {
    const swatch = make("button", { type: "button", className: "swatch", value: one.color });
    const name = make("input", { value: one.name, maxLength: 60, ariaLabel: `Name of class ${index + 1}` });
    const chip = make("span", { className: "class", onclick: () => pick(one.color) });
    swatch.ariaLabel = `Paint class ${index + 1}`;
    swatch.style.background = one.color;
    name.onchange = () => {
      one.name = name.value;
      send();
    };
    chip.append(swatch, name);
    return chip;
  });
  find(".classes").replaceChildren(...chips);
  find(".add").hidden = sketch.classes.length === sketch.colors.length;
  pick(brush);
}

function addClass() {
  const count = sketch.classes.length;
  brush = sketch.colors[count];
  sketch.classes.push({ name: `class ${String.fromCharCode(65 + count)}`, color: brush });
  showClasses();
  find(".class:last-child input").select();
}

function showScene() {
  photo.hidden = canvas.hidden = !props.photo;
  if (props.photo && photo.src !== props.photo.url) photo.src = props.photo.url;
  for (const layer of element.querySelectorAll("[data-layer]")) {
    const url = props.layers.key === key() && props.layers[layer.dataset.layer];
    const box = find(`[data-shows=${layer.dataset.layer}]`);
    if (url) layer.src = url;
    layer.hidden = !(url && box.checked);
    box.parentElement.style.visibility = url ? "" : "hidden";
  }
  redraw();
}

function fitCanvas() {
  const [width, height] = [photo.naturalWidth, photo.naturalHeight];
  const scale = CANVAS_SIDE / Math.max(width, height);
  [canvas.width, canvas.height] = [Math.ceil(width * scale), Math.ceil(height * scale)];
  find(".easel").style.setProperty("--shape", width / height);
  redraw();
}

function redraw() {
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.lineCap = pen.lineJoin = "round";
  for (const { color, width, points } of line ? [...lines(), line] : lines()) {
    pen.globalCompositeOperation = color ? "source-over" : "destination-out";
    pen.strokeStyle = color ?? "black";
    pen.lineWidth = width * CANVAS_SIDE;
    pen.beginPath();
    pen.moveTo(points[0][0] * canvas.width - 0.01, points[0][1] * canvas.height); // so that a dot has a length
    for (const [x, y] of points) pen.lineTo(x * canvas.width, y * canvas.height);
    pen.stroke();
  }
}

function extend(event) {
  const box = canvas.getBoundingClientRect();
  const place = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  line.points.push(place.map((share) => Number(share.toFixed(5))));
  redraw();
}

canvas.onpointerdown = (event) => {
  if (event.button !== 0 || !event.isPrimary) return;
  canvas.setPointerCapture(event.pointerId);
  line = { color: brush, width: find(".width").valueAsNumber, points: [] };
  extend(event);
};
canvas.onpointermove = (event) => line && event.isPrimary && extend(event);
canvas.onlostpointercapture = (event) => {
  if (!line || !event.isPrimary) return;
  const finished = line;
  line = null;
  setLines([...lines(), finished]);
};

photo.onload = fitCanvas;
find(".add").onclick = addClass;
find(".eraser").onclick = () => pick(null);
find(".clear").onclick = () => setLines([]);
find(".undo").onclick = () => setLines(earlier[key()]?.pop() ?? lines().slice(0, -1), { undoable: false });
for (const box of element.querySelectorAll("[data-shows]")) box.onchange = showScene;

watch("value", load);
watch(["photo", "layers"], showScene);
load();
showScene();
