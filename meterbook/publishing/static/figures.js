// Figures: their colours in the dark theme, and a larger view of one that the screen has shrunk.

// The filter that meterbook.css applies in the dark theme. It takes away each colour's share of
// white (its least channel), and lights up its share of black (what its greatest channel lacks).
// So the ground and the ink change places, and a strong colour stays as it is. CSS's own invert()
// and hue-rotate() would turn orange brown.
const channel = (name, row) =>
  `<feColorMatrix in="SourceGraphic" result="${name}" values="${row} ${row} ${row} 0 0 0 0 1"/>`;
const extreme = (mode, table) => `
  <feBlend in="r" in2="g" mode="${mode}"/><feBlend in2="b" mode="${mode}"/>
  <feComponentTransfer result="${mode}">
    ${[..."RGB"].map((c) => `<feFunc${c} type="table" tableValues="${table}"/>`).join("")}
  </feComponentTransfer>`;
const DARK_GROUND = `
  <svg width="0" height="0" style="position: absolute" aria-hidden="true">
    <filter id="dark-ground" x="0" y="0" width="1" height="1" color-interpolation-filters="sRGB">
      ${channel("r", "1 0 0 0 0")}${channel("g", "0 1 0 0 0")}${channel("b", "0 0 1 0 0")}
      ${extreme("darken", "1 0.97 0.8 0.45 0.07")}
      ${extreme("lighten", "0.87 0.5 0.27 0.1 0")}
      <feComposite in="SourceGraphic" in2="darken" operator="arithmetic" k2="1" k3="1" k4="-1"/>
      <feComposite in2="lighten" operator="arithmetic" k2="1" k3="1"/>
      <feComposite in2="SourceGraphic" operator="in"/>
    </filter>
  </svg>`;

function enlarge(image) {
  const view = document.createElement("dialog");
  view.className = "enlarged";
  view.setAttribute("aria-label", "The figure, enlarged");
  view.innerHTML = "<button>Close</button><div tabindex='0'><img></div>";
  Object.assign(view.querySelector("img"), { src: image.src, alt: image.alt });
  view.addEventListener("click", () => view.close());
  view.addEventListener("close", () => view.remove());
  document.body.append(view);
  view.showModal();
}

addEventListener("DOMContentLoaded", () => {
  document.body.insertAdjacentHTML("beforeend", DARK_GROUND);
  for (const image of document.querySelectorAll("article figure img")) {
    const picture = image.closest("a") ?? image;
    const button = document.createElement("button");
    Object.assign(button, { className: "enlarge", textContent: "Enlarge" });
    picture.after(button);
    for (const control of [picture, button]) {
      control.addEventListener("click", (event) => {
        event.preventDefault();
        enlarge(image);
      });
    }
  }
});
