// The table of all stocks. Only the rows in view are in the document, which keeps typing quick.
"use strict";

const ROWS_AT_FIRST = 25;
const ROWS_MORE = 200;
const SEARCHED_COLUMNS = 4;

const byId = (id) => document.getElementById(id);
const headers = [...byId("table").tHead.rows[0].cells];
const collator = new Intl.Collator("en", { numeric: true });
const stocks = JSON.parse(byId("rows").textContent);
const firstChangeLabel = headers[1].textContent;
for (const stock of stocks) stock.unfiltered = stock.cells;
let limit = ROWS_AT_FIRST;

// Under a filter, a row shows the stock's strongest change that passes it.
function applyFilter() {
  const filter = byId("scope").value;
  for (const stock of stocks) {
    const change = stock.filtered[filter] ?? [];
    const [symbol, ...others] = stock.unfiltered;
    stock.passes = filter === "" || filter in stock.filtered;
    stock.cells = [symbol, ...change, ...others.slice(change.length)];
    stock.texts = stock.cells.slice(0, SEARCHED_COLUMNS).map(([text]) => text.toLowerCase());
  }
  headers[1].firstChild.textContent = filter === "" ? firstChangeLabel : "Change";
  sortRows();
}

function matching() {
  const query = byId("search").value.trim().toLowerCase();
  const words = query.split(/\s+/);
  const found = stocks.filter(
    ({ passes, texts }) => passes && words.every((w) => texts.some((t) => t.includes(w))),
  );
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
  for (const [text, value, tag] of stock.cells.slice(1)) {
    const cell = row.insertCell();
    cell.textContent = text;
    cell.classList.toggle("muted", value === null);
    if (tag) {
      const label = cell.appendChild(document.createElement("span"));
      label.className = `tag ${tag}`;
      label.textContent = tag;
    }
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

function sortBy(header) {
  const order = header.getAttribute("aria-sort") === "ascending" ? "descending" : "ascending";
  for (const other of headers) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", order);
  sortRows();
  show(limit);
}

function sortRows() {
  const column = headers.findIndex((header) => header.hasAttribute("aria-sort"));
  if (column < 0) return;
  const sign = headers[column].getAttribute("aria-sort") === "ascending" ? 1 : -1;
  stocks.sort((one, other) => {
    const a = one.cells[column][1];
    const b = other.cells[column][1];
    if (a === null || b === null) return (a === null) - (b === null); // blanks last, either way
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

for (const header of headers) header.onclick = () => sortBy(header);
byId("scope").onchange = () => {
  applyFilter();
  show(ROWS_AT_FIRST);
};
byId("search").oninput = () => show(ROWS_AT_FIRST);
byId("more").onclick = () => show(limit + ROWS_MORE);
// Not at once: on the way back from a stock, the browser first restores what was typed.
addEventListener("pageshow", () => {
  applyFilter();
  show(limit);
});
