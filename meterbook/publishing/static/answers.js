// The boxes in which a reader checks a numerical answer. The verdicts are those of Answer.judge.
"use strict";

// Return each number that a text may mean: none, one, or two as for "1,250".
function readings(typed) {
  const text = typed
    .replace(/[⁺⁻⁰¹²³⁴-⁹]+/, "^$&")
    .normalize("NFKC")
    .replace(/\s/g, "")
    .replace(/[−–]/g, "-")
    .replace(/[×x*·]10(\^|\*\*)/, "e");
  const [, sign, digits, exponent = ""] = text.match(/^([-+]?)([\d.,]+)(e[-+]?\d+)?$/i) ?? [];
  const plain = [];
  if (/^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(digits)) plain.push(digits.replaceAll(",", ""));
  if (/^(\d*[.,]?\d*|[1-9]\d{0,2}(\.\d{3})+,\d*)$/.test(digits)) {
    plain.push(digits.includes(",") ? digits.replaceAll(".", "").replace(",", ".") : digits);
  }
  return plain.map((number) => Number(sign + number + exponent)).filter(Number.isFinite);
}

function judge({ value, within, absolute, slips }, number) {
  const near = (to) =>
    Math.abs(number - to) <= Math.max(within * Math.abs(number), within * Math.abs(to), absolute);
  if (near(value)) return "Right.";
  const slip = Object.keys(slips).find((sentence) => near(slips[sentence]));
  return slip ? `Not yet. ${slip}` : "Not yet.";
}

function verdict(answer, typed) {
  const numbers = readings(typed);
  if (!numbers.length) return "Give one number, without its unit.";
  const said = numbers.map((number) => judge(answer, number));
  const telling = said.includes("Right.") ? "Right." : said.find((text) => text !== "Not yet.");
  const read = telling ? [numbers[said.indexOf(telling)]] : numbers;
  const how = Number.isNaN(Number(typed)) ? ` (Read as ${read.join(" and as ")}.)` : "";
  return (telling ?? "Not yet.") + how;
}

for (const form of document.querySelectorAll(".answer form")) {
  const [input, output] = form.querySelectorAll("input, output");
  form.addEventListener("input", () => (output.textContent = ""));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    output.textContent = verdict(JSON.parse(form.dataset.answer), input.value);
    output.classList.toggle("right", output.textContent.startsWith("Right."));
  });
}
