// Fit equations, outputs and tables to a narrow screen, each time that the room for one changes.
// What still does not fit scrolls sideways; meterbook.css shades the edge that hides something.

const SMALLEST = 0.62; // of an equation's size, which leaves its letters about 12 px high
const SMALLEST_OUTPUT = 9; // px, at which 60 characters fit a phone
const MOST_LIFTED = 2; // columns of a table

const overflows = (box) => box.scrollWidth > box.clientWidth;

function fitEquation(box) {
  const frame = box.querySelector("mjx-container");
  const formula = frame?.querySelector("mjx-math");
  if (!formula) return;
  formula.style.fontSize = "";
  const scale = Math.min(1, (frame.clientWidth - 4) / formula.offsetWidth);
  if (scale < 1) formula.style.fontSize = `${100 * Math.max(scale, SMALLEST)}%`;
}

// Printed sentences wrap. Printed columns shrink instead, and say so if they must still scroll.
function fitOutput(box) {
  const text = box.querySelector("pre");
  const hasColumns = /\S {2,}\S/.test(text.textContent) && /\n./.test(text.textContent);
  box.classList.toggle("columns", hasColumns);
  text.style.fontSize = "";
  let size = parseFloat(getComputedStyle(text).fontSize);
  while (overflows(text) && size > SMALLEST_OUTPUT) {
    size = Math.max(size - 0.5, SMALLEST_OUTPUT);
    text.style.fontSize = `${size}px`;
  }
  box.classList.toggle("scrolls", overflows(text));
}

// Give the leading cells of each row a line of their own, one by one, until the others fit.
// A number means nothing away from its heading, so if that is not enough, each cell gets its own.
function fitTable(box) {
  const table = box.querySelector("table");
  const headings = [...table.rows[0].cells];
  const firstNumber = headings.findIndex((cell, i) => i > 0 && cell.matches(".text-right"));
  const most = Math.min(MOST_LIFTED, firstNumber < 0 ? headings.length : firstNumber);
  table.classList.remove("labelled");
  table.querySelectorAll(".cell-heading").forEach((label) => label.remove());
  for (let lifted = 0; lifted <= most; lifted++) {
    lift(table, lifted);
    if (!overflows(box)) return;
  }
  lift(table, 1);
  table.classList.add("labelled");
  for (const cell of table.querySelectorAll("td:not(.lifted)")) {
    if (!cell.textContent.trim()) continue;
    const label = document.createElement("div");
    label.className = "cell-heading";
    label.innerHTML = headings[cell.cellIndex].innerHTML;
    cell.prepend(label);
  }
}

function lift(table, count) {
  table.classList.toggle("stacked", count > 0);
  table.style.setProperty("--columns", Math.max(1, table.rows[0].cells.length - count));
  for (const cell of table.querySelectorAll("th, td")) {
    cell.classList.toggle("lifted", cell.cellIndex < count);
  }
}

const FITS = {
  "article div.math": fitEquation,
  "article .output:has(> .highlight > pre)": fitOutput,
  "article .pst-scrollable-table-container": fitTable,
};

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const widths = new Map();
  const observer = new ResizeObserver((changes) => {
    for (const { target, contentRect } of changes) {
      if (widths.get(target) === contentRect.width) continue;
      widths.set(target, contentRect.width);
      const [, fit] = Object.entries(FITS).find(([boxes]) => target.matches(boxes));
      requestAnimationFrame(() => fit(target));
    }
  });
  document.querySelectorAll(Object.keys(FITS).join()).forEach((box) => observer.observe(box));
});
