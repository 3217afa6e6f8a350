// Sliders over curves that the chapter computed. The axes stay fixed, so that only the curves move.
// This runs in a frame of its own, on the site and in a notebook alike.
"use strict";

const plot = JSON.parse(document.body.dataset.plot);
const DASHES = ["none", "9 6", "2 4", "9 4 2 4"];

function add(parent, tag, attributes = {}, text = "") {
  const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
  const node = parent.appendChild(document.createElementNS(space, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const range = (low, high) => Array.from({ length: high - low + 1 }, (_, i) => low + i);
const written = (value) =>
  value.toLocaleString("en-GB", { maximumSignificantDigits: 12 }).replace("-", "−");

// Return an axis: the share of its length at which a value lies, and at most about `most` ticks.
function axis(key, most) {
  const { log } = plot[key];
  const scaled = (value) => (value === null ? NaN : log ? Math.log10(value) : value);
  const values = plot.frames.flat().flatMap((curve) => curve[key].map(scaled)).filter(Number.isFinite);
  let low = values.reduce((a, b) => Math.min(a, b), key === "y" && !log ? 0 : Infinity);
  let high = values.reduce((a, b) => Math.max(a, b), low);
  const margin = high === low ? 1 : key === "y" ? 0.04 * (high - low) : 0;
  [low, high] = [low === 0 ? 0 : low - margin, high + margin];
  const share = (value) => (scaled(value) - low) / (high - low);
  let ticks;
  if (log && high - low >= 1) {
    const every = Math.ceil((high - low) / most);
    const leading = 3 * (high - low) <= most ? [1, 2, 5] : [1];
    const powers = range(Math.floor(low), Math.ceil(high)).filter((power) => power % every === 0);
    ticks = powers.flatMap((power) => leading.map((digit) => digit * 10 ** power));
  } else {
    const [from, to] = log ? [10 ** low, 10 ** high] : [low, high];
    const least = (to - from) / most;
    const steps = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(least)));
    const step = steps.find((size) => size >= least);
    ticks = range(Math.floor(from / step), Math.ceil(to / step)).map((i) => i * step);
  }
  return { share, ticks: ticks.filter((tick) => Math.abs(share(tick) - 0.5) < 0.5001) };
}

const controls = plot.controls.map(({ label, steps, start }) => {
  const row = add(document.body, "label");
  add(row, "span", {}, label);
  const input = add(row, "input", { type: "range", max: steps.length - 1, value: start });
  return { input, output: add(row, "output"), steps };
});
const legend = add(document.body, "div", { id: "legend" });
const described = `${plot.y.label}, against ${plot.x.label}`;
const chart = add(document.body, "svg", { id: "chart", role: "img", "aria-label": described });

// Draw the grid, the ticks and the labels, and return what turns a point into pixels.
function drawAxes() {
  const { width, height } = chart.getBoundingClientRect();
  const [x, y] = [axis("x", Math.max(4, width / 70)), axis("y", 8)];
  const left = 30 + 7 * Math.max(...y.ticks.map((tick) => written(tick).length));
  const [right, top, bottom] = [width - 20, 10, height - 44];
  const across = (value) => left + (right - left) * x.share(value);
  const up = (value) => bottom + (top - bottom) * y.share(value);
  for (const tick of x.ticks) {
    add(chart, "path", { d: `M${across(tick)} ${top}V${bottom}`, stroke: "#e8e8e8" });
    add(chart, "text", { x: across(tick), y: bottom + 17 }, written(tick));
  }
  for (const tick of y.ticks) {
    add(chart, "path", { d: `M${left} ${up(tick)}H${right}`, stroke: "#e8e8e8" });
    add(chart, "text", { x: left - 6, y: up(tick) + 4, style: "text-anchor: end" }, written(tick));
  }
  add(chart, "path", { d: `M${left} ${top}V${bottom}H${right}`, stroke: "#444444" });
  add(chart, "text", { x: (left + right) / 2, y: height - 6 }, plot.x.label);
  add(chart, "text", { x: -(top + bottom) / 2, y: 12, transform: "rotate(-90)" }, plot.y.label);
  return (a, b) => [across(a), up(b)];
}

// Draw a line, which breaks where a value is missing, or a marker if there is only one point.
function drawCurve(parent, points, i) {
  const known = points.map((point) => point.every(Number.isFinite));
  const d = points.map((point, j) => (known[j] ? (known[j - 1] ? "L" : "M") + point : "")).join("");
  const pen =
    points.length === 1
      ? { d: d && `${d}h0`, "stroke-width": 10, "stroke-linecap": "round" }
      : { d, "stroke-width": 2, "stroke-dasharray": DASHES[i % DASHES.length] };
  add(parent, "path", { class: "curve", stroke: plot.colours[i % plot.colours.length], ...pen });
}

function draw() {
  let frame = 0;
  for (const { input, output, steps } of controls) {
    frame = frame * steps.length + input.valueAsNumber;
    output.textContent = steps[input.valueAsNumber];
    input.setAttribute("aria-valuetext", output.textContent);
  }
  chart.replaceChildren();
  legend.replaceChildren();
  const pixels = drawAxes();
  plot.frames[frame].forEach(({ name, x, y }, i) => {
    drawCurve(chart, x.map((value, j) => pixels(value, y[j])), i);
    const entry = add(legend, "span");
    drawCurve(add(entry, "svg"), x.length === 1 ? [[15, 5]] : [[0, 5], [30, 5]], i);
    entry.append(name);
  });
  if (frameElement && document.body.offsetHeight) frameElement.height = document.body.offsetHeight + 2;
}

frameElement?.parentNode.querySelector(".slider-notice")?.remove();
addEventListener("input", draw);
addEventListener("resize", draw);
draw();
