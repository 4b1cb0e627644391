// The explorer's controls and figures. Users' words enter the page only as text nodes.

const NEAREST = 5, SLICE_POINTS = DATA.inputs.length > 12 ? 21 : 49;
const encodedRuns = DATA.runs.X.map((x) => call(DATA.encode, x));
let point = DATA.start, chosen = DATA.outputs[0], isWaiting = false;

function element(parent, tag, attributes = {}, text = "") {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const made = document.createElementNS(`http://www.w3.org/${isDrawn ? "2000/svg" : "1999/xhtml"}`, tag);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function short(value, digits = 4) {
  if (!Number.isFinite(value)) return "";
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential().replace("+", "") : String(rounded);
}

// With the digits that tell apart values which lie `span` apart.
const precise = (value, span, digits = 3) =>
  short(value, Math.min(12, digits + Math.max(0, Math.ceil(Math.log10(Math.abs(value) / span) || 0))));

function label(input, value) {
  if (input.type === "choice") return String(input.options[value]);
  return input.type === "integer" ? String(value) : precise(value, input.high - input.low);
}

// Maps a range to [0, 1], and back.
function scale(low, high, log) {
  const [f, inverse] = log ? [Math.log, Math.exp] : [Number, Number];
  return {
    to: (value) => (f(value) - f(low)) / (f(high) - f(low) || 1),
    from: (u) => (u <= 0 ? low : u >= 1 ? high : inverse(f(low) + u * (f(high) - f(low)))),
  };
}
const scaleOf = (input) => scale(lowOf(input), highOf(input), input.log);

function scaleAround(points, log) {
  const values = points.flatMap((p) => [p.mean, p.low, p.high]).filter(Number.isFinite);
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  return scale(low, values.reduce((a, b) => Math.max(a, b), -Infinity), log);
}

// Draws stretches of {at, mean, low, high}, parted by null, and returns the map onto the figure.
function draw(svg, points, across, up, ticks, isDiscrete) {
  const { width, height } = svg.viewBox.baseVal, left = 62, right = 12, top = 8, bottom = 20;
  const place = (at, value) => [
    left + 4 + across.to(at) * (width - left - right - 4),
    height - bottom - 4 - up.to(value) * (height - top - bottom - 4),
  ];
  svg.replaceChildren();
  for (const u of Number.isFinite(up.from(0)) ? [0, 0.5, 1] : []) {
    const value = up.from(u), y = place(across.from(0), value)[1];
    const span = Math.min(up.from(1) - up.from(0), chosen.log ? value : Infinity);
    element(svg, "line", { x1: left, x2: width - right, y1: y, y2: y, class: "grid" });
    element(svg, "text", { x: left - 4, y: y + 4, "text-anchor": "end" }, precise(value, span, 2));
  }
  ticks.forEach((text, i) => {
    const u = i / (ticks.length - 1), anchor = u === 0 ? "start" : u === 1 ? "end" : "middle";
    const position = { x: left + u * (width - left - right), y: height - 4, "text-anchor": anchor };
    element(svg, "text", position, text.slice(0, 30 / ticks.length));
  });
  const stretches = [[]];
  for (const p of points) {
    if (p) stretches.at(-1).push(p);
    if (!p || isDiscrete) stretches.push([]);
  }
  for (const stretch of stretches.filter((found) => found.length)) {
    const line = (key) => stretch.map((p) => place(p.at, p[key]));
    const kind = stretch.length > 1 ? "band" : "bar";
    if (Number.isFinite(stretch[0].low))
      element(svg, "polygon", { points: [...line("low"), ...line("high").reverse()].join(" "), class: kind });
    element(svg, "polyline", { points: line("mean").join(" "), class: "mean" });
    const [cx, cy] = line("mean")[0];
    if (stretch.length === 1) element(svg, "circle", { cx, cy, r: 3, class: "level" });
  }
  svg.dataset.points = JSON.stringify(points.filter(Boolean));
  return place;
}

function slice(k) {
  const input = DATA.inputs[k], across = scaleOf(input);
  const levels = Array.from({ length: SLICE_POINTS }, (_, i) => across.from(i / (SLICE_POINTS - 1)));
  const own = [...new Set([...(input.type === "real" ? levels : levels.map(Math.round)), point[k]])];
  return own.sort((a, b) => a - b).map((at) => {
    const x = moved(point, k, at);
    return isFeasible(x) ? { at, ...predictNumber(chosen, x) } : null;
  });
}

function showSlices() {
  const slices = DATA.inputs.map((_, k) => slice(k)), here = predictNumber(chosen, point);
  const up = scaleAround(slices.flat().filter(Boolean), chosen.log);
  DATA.inputs.forEach((input, k) => {
    const marked = input.options?.length <= 6 ? [...input.options.keys()] : [lowOf(input), highOf(input)];
    const ticks = marked.map((value) => label(input, value)), svg = cards[k].figure;
    const place = draw(svg, slices[k], scaleOf(input), up, ticks, input.type !== "real");
    const [cx, cy] = place(point[k], here.mean);
    if (isFeasible(point)) element(svg, "circle", { cx, cy, r: 4, class: "here" });
  });
}

function showCurve(nearest) {
  const points = predictCurve(chosen, point), at = chosen.coordinates;
  const run = TABLES[chosen.runs].subarray(nearest * at.length, (nearest + 1) * at.length);
  const ends = [Math.min(...at), Math.max(...at)];
  const up = scaleAround([...points, ...Array.from(run, (mean) => ({ mean }))]);
  const place = draw(curve, points, scale(...ends), up, ends.map((end) => short(end)));
  const line = at.flatMap((t, i) => (Number.isFinite(run[i]) ? [place(t, run[i])] : []));
  element(curve, "polyline", { points: line.join(" "), class: "run" });
}

function fill(table, header, rows) {
  table.replaceChildren();
  return [header, ...rows].map((cells, i) => {
    const row = element(table, "tr");
    cells.forEach((text) => element(row, i ? "td" : "th", {}, text));
    return row;
  }).slice(1);
}

function show() {
  isWaiting = false;
  const numbers = DATA.outputs.filter((output) => !output.coordinates);
  const found = numbers.map((output) => predictNumber(output, point));
  const texts = found.map(({ mean, low, high }, j) => {
    const text = (value) => precise(value, Math.max(high - low, 1e-5 * Math.abs(mean)) || 1, 2);
    if (!Number.isFinite(low)) return [numbers[j].name, short(mean), ""];
    return [numbers[j].name, text(mean), `${text(low)} to ${text(high)}`];
  });
  fill(readout, numbers.length ? ["output", "mean", "95% interval"] : [], texts)
    .forEach((row, j) => Object.assign(row.dataset, found[j]));
  warning.textContent = isFeasible(point) ? "" : "This point lies outside the space or breaks its constraint.";

  const here = call(DATA.encode, point);
  const distances = encodedRuns.map((run) => Math.hypot(...run.map((u, i) => u - here[i])));
  const order = [...distances.keys()].sort((a, b) => distances[a] - distances[b]).slice(0, NEAREST);
  const names = [...DATA.inputs, ...numbers].map((entry) => entry.name);
  fill(nearestRuns, ["nearest runs", "distance", ...names], order.map((i) => [
    DATA.runs.ids[i],
    short(distances[i], 2),
    ...DATA.inputs.map((input, k) => label(input, DATA.runs.X[i][k])),
    ...numbers.map((output) => short(TABLES[output.runs][i], 5)),
  ]));

  root.classList.toggle("of-curve", Boolean(chosen.coordinates));
  if (chosen.coordinates) showCurve(order[0]);
  else showSlices();
}

function card(input, k) {
  const box = element(grid, "div"), across = scaleOf(input);
  const figure = element(box, "svg", { viewBox: "0 0 300 150", role: "img" });
  const caption = element(box, "label");
  element(caption, "span", { title: input.name }, input.name);
  const change = (value) => {
    point = moved(point, k, value);
    cards.forEach((other) => other.follow());
    if (!isWaiting) setTimeout(show); // moves that come meanwhile are drawn as one
    isWaiting = true;
  };
  if (input.type === "choice") {
    const menu = element(caption, "select", { id: `input-${k}` });
    input.options.forEach((option, i) => element(menu, "option", { value: i }, option));
    menu.oninput = () => change(Number(menu.value));
    return { figure, follow: () => (menu.value = point[k]) };
  }
  const whole = input.type === "integer" ? Math.round : Number;
  const field = element(caption, "input", { type: "number", step: input.type === "integer" ? 1 : "any" });
  const slider = element(box, "input", {
    id: `input-${k}`, type: "range", min: 0, max: 1, step: "any", "aria-label": input.name,
  });
  slider.oninput = () => change(whole(across.from(slider.valueAsNumber)));
  field.onchange = () => {
    const value = field.valueAsNumber;
    change(Number.isFinite(value) && !(input.log && value <= 0) ? whole(value) : point[k]);
  };
  const follow = () => {
    field.value = label(input, point[k]);
    if (document.activeElement !== slider) slider.value = across.to(point[k]);
  };
  return { figure, follow };
}

const root = document.getElementById("explorer");
root.replaceChildren();
const readout = element(root, "table", { id: "readout" });
const outputMenu = element(element(root, "label", {}, "Show "), "select", { id: "output" });
DATA.outputs.forEach((output, j) => element(outputMenu, "option", { value: j }, output.name));
outputMenu.oninput = () => {
  chosen = DATA.outputs[outputMenu.value];
  show();
};
const curve = element(root, "svg", { viewBox: "0 0 900 280", class: "curve", role: "img" });
element(root, "p", { class: "aside curve" }, "The dashed line is the nearest run.");
const grid = element(root, "div", { class: "cards" });
const warning = element(root, "p", { class: "warning" });
const nearestRuns = element(root, "table", { id: "nearest" });
const cards = DATA.inputs.map(card);
cards.forEach((one) => one.follow());
show();
