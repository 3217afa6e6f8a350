// Fit equations and tables to a narrow screen, each time that the room for one changes.
// What still does not fit scrolls sideways; meterbook.css shades the edge that hides something.

const SMALLEST = 0.62; // of an equation's size, which leaves its letters about 12 px high

function fitEquation(box) {
  const frame = box.querySelector("mjx-container");
  const formula = frame?.querySelector("mjx-math");
  if (!formula) return;
  formula.style.fontSize = "";
  const scale = Math.min(1, (frame.clientWidth - 4) / formula.offsetWidth);
  if (scale < 1) formula.style.fontSize = `${100 * Math.max(scale, SMALLEST)}%`;
}

// Give the leading cells of each row a line of their own, one by one, until the others fit.
function fitTable(box) {
  const table = box.querySelector("table");
  const columns = table.rows[0].cells.length;
  for (let lifted = 0; lifted <= columns; lifted++) {
    table.classList.toggle("stacked", lifted > 0);
    table.style.setProperty("--columns", Math.max(1, columns - lifted));
    for (const cell of table.querySelectorAll("th, td")) {
      cell.classList.toggle("lifted", cell.cellIndex < lifted);
    }
    if (box.scrollWidth <= box.clientWidth) return;
  }
}

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const widths = new Map();
  const observer = new ResizeObserver((changes) => {
    for (const { target, contentRect } of changes) {
      if (widths.get(target) === contentRect.width) continue;
      widths.set(target, contentRect.width);
      const fit = target.matches(".math") ? fitEquation : fitTable;
      requestAnimationFrame(() => fit(target));
    }
  });
  const boxes = "article div.math, article .pst-scrollable-table-container";
  document.querySelectorAll(boxes).forEach((box) => observer.observe(box));
});
