// The table of all stocks. Only the rows in view are in the document, which keeps typing quick.
"use strict";

const ROWS_AT_FIRST = 25;
const ROWS_MORE = 200;
const SEARCHED_COLUMNS = 3;

const byId = (id) => document.getElementById(id);
const headers = [...byId("table").tHead.rows[0].cells];
const collator = new Intl.Collator("en", { numeric: true });
const stocks = JSON.parse(byId("rows").textContent);
for (const stock of stocks) {
  stock.texts = stock.cells.slice(0, SEARCHED_COLUMNS).map(([text]) => text.toLowerCase());
}
let limit = ROWS_AT_FIRST;

function matching() {
  const query = byId("search").value.trim().toLowerCase();
  const words = query.split(/\s+/);
  const found = stocks.filter(({ texts }) => words.every((w) => texts.some((t) => t.includes(w))));
  // Otherwise the ticker A would be lost among all that hold an a.
  const isExact = (stock) => stock.texts[0] === query;
  return [...found.filter(isExact), ...found.filter((stock) => !isExact(stock))];
}

function symbolOf(stock) {
  const element = document.createElement(stock.link ? "a" : "button");
  element.textContent = stock.cells[0][0];
  if (stock.link) {
    element.href = stock.link;
  } else {
    element.title = "Show the command that makes this page";
    element.onclick = () => {
      byId("wanted").textContent = stock.argument;
      getSelection().selectAllChildren(byId("wanted").parentNode);
      byId("more-pages").scrollIntoView({ block: "nearest" });
    };
  }
  return element;
}

function rowOf(stock) {
  const row = document.createElement("tr");
  row.insertCell().append(symbolOf(stock));
  for (const [text, value] of stock.cells.slice(1)) {
    const cell = row.insertCell();
    cell.textContent = text;
    cell.classList.toggle("muted", value === null);
  }
  return row;
}

function show(nRows) {
  limit = nRows;
  const found = matching();
  const [nFound, nAll] = [found, stocks].map(({ length }) => length.toLocaleString("en"));
  byId("table").tBodies[0].replaceChildren(...found.slice(0, limit).map(rowOf));
  byId("matches").textContent = `${nFound} of ${nAll}`;
  byId("more").hidden = found.length <= limit;
}

function sortBy(header, column) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of headers) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  stocks.sort((one, other) => {
    const a = one.cells[column][1];
    const b = other.cells[column][1];
    if (a === null || b === null) return (a === null) - (b === null); // blanks last, either way
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
  show(limit);
}

headers.forEach((header, column) => (header.onclick = () => sortBy(header, column)));
byId("search").oninput = () => show(ROWS_AT_FIRST);
byId("more").onclick = () => show(limit + ROWS_MORE);
// Not at once: on the way back from a stock, the browser first restores what was typed.
addEventListener("pageshow", () => show(limit));
