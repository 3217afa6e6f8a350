// Sliders over curves that the chapter computed. The axes stay fixed, so that only the curves move.
"use strict";

function axis(plot, key, ink, grid) {
  const { label, log } = plot[key];
  const values = plot.frames
    .flatMap((frame) => frame.flatMap((curve) => curve[key]))
    .filter((value) => value !== null && (!log || value > 0))
    .map((value) => (log ? Math.log10(value) : value));
  const low = values.reduce((a, b) => Math.min(a, b), key === "y" && !log ? 0 : Infinity);
  const high = values.reduce((a, b) => Math.max(a, b));
  const margin = key === "y" ? 0.04 * (high - low) : 0;
  return {
    title: { text: label, standoff: 8 },
    type: log ? "log" : "linear",
    dtick: log ? (high - low > 2 ? 1 : "D2") : undefined,
    minorloglabels: "complete",
    exponentformat: "none",
    range: [low === 0 ? 0 : low - margin, high + margin],
    fixedrange: true,
    automargin: true,
    zeroline: false,
    linecolor: ink,
    gridcolor: grid,
  };
}

function addControl(box, control) {
  const label = document.createElement("label");
  const name = document.createElement("span");
  const input = document.createElement("input");
  const output = document.createElement("output");
  name.textContent = control.label;
  Object.assign(input, { type: "range", min: 0, max: control.steps.length - 1 });
  input.value = control.start;
  label.append(name, input, output);
  box.append(label);
  return { input, output, steps: control.steps };
}

for (const box of document.querySelectorAll(".slider-plot")) {
  const plot = JSON.parse(box.firstElementChild.textContent);
  const controls = plot.controls.map((control) => addControl(box, control));
  const chart = box.appendChild(document.createElement("div"));
  const [ink, grid] = ["#222222", "#e8e8e8"];
  const layout = {
    height: 340,
    margin: { l: 10, r: 16, t: 10, b: 10 },
    font: { color: ink },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    showlegend: true,
    xaxis: axis(plot, "x", ink, grid),
    yaxis: axis(plot, "y", ink, grid),
  };
  const dashes = ["solid", "dash", "dot", "dashdot"];
  const draw = () => {
    let frame = 0;
    for (const { input, output, steps } of controls) {
      frame = frame * steps.length + input.valueAsNumber;
      output.textContent = steps[input.valueAsNumber];
      input.setAttribute("aria-valuetext", output.textContent);
    }
    const traces = plot.frames[frame].map((curve, i) => ({
      ...curve,
      mode: curve.x.length === 1 ? "markers" : "lines",
      marker: { size: 10, color: plot.colours[i % plot.colours.length] },
      line: { color: plot.colours[i % plot.colours.length], dash: dashes[i % dashes.length] },
    }));
    Plotly.react(chart, traces, layout, { displayModeBar: false, responsive: true });
  };
  box.addEventListener("input", draw);
  draw();
}
