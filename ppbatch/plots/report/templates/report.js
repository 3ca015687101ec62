"use strict";
const table = document.getElementById("worst");
const body = table.tBodies[0];
const headings = [...table.tHead.rows[0].cells];
const rows = [...body.rows];
const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join("\n").toLowerCase());

// Each cell carries its rank in the column. Empty cells have none, and come last either way.
function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const ranked = rows.map((row) => {
    const order = row.cells[heading.cellIndex].dataset.order;
    return [order === undefined ? Number.MAX_SAFE_INTEGER : sign * order, row];
  });
  body.replaceChildren(...ranked.sort((a, b) => a[0] - b[0]).map(([, row]) => row));
  table.parentElement.scrollTop = 0;
}

function search(query) {
  const wanted = query.trim().toLowerCase();
  // "flagged" is part of "not flagged", so a whole verdict matches that verdict alone.
  const verdicts = rows.map((row) => row.querySelector(".badge").textContent);
  const isVerdict = wanted === "flagged" || verdicts.includes(wanted);
  const words = wanted.split(/\s+/);
  rows.forEach((row, at) => {
    row.hidden = isVerdict ? verdicts[at] !== wanted : !words.every((word) => texts[at].includes(word));
  });
  const shown = rows.filter((row) => !row.hidden).length;
  const all = `${rows.length.toLocaleString("en")} ${rows.length === 1 ? "row" : "rows"}`;
  document.getElementById("shown").textContent = wanted ? `${shown.toLocaleString("en")} of ${all}` : all;
}

headings.forEach((heading) => heading.addEventListener("click", () => sortBy(heading)));
document.getElementById("search").addEventListener("input", (event) => search(event.target.value));
