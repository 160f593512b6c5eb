// The table of stocks and changes. Only the rows in view are in the document, to keep typing quick.
"use strict";

const ROWS_AT_FIRST = 6;
const ROWS_OF_A_SEARCH = 25;
const ROWS_MORE = 200;
const KINDS = { total: "Level", shape: "Shape", both: "Level and shape" };

const { fields, stocks, scopes } = JSON.parse(byId("rows").textContent);
const headers = [...byId("table").tHead.rows[0].cells];
const collator = new Intl.Collator("en", { numeric: true });
const rows = stocks.flatMap((stock) =>
  (stock.changes.length ? stock.changes : [[]])
    .map((values, number) => {
      const row = { ...stock, name: stock.symbol.toLowerCase(), isMain: number === 0 };
      values.forEach((value, field) => (row[fields[field]] = value));
      return row;
    })
    .sort((one, other) => collator.compare(one.next_date, other.next_date)),
);
const symbols = new Set(rows.map((row) => row.name));
let [found, limit] = [[], 0];

const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const ratioText = (ratio) => `×${ratio.toFixed(2)}`;

function pText(p) {
  if (p >= 0.001) return p.toPrecision(2);
  const [digit, power] = p.toExponential(0).split("e-");
  return p ? `${digit}×10⁻${power.replace(/\d/g, (n) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[n])}` : "<10⁻³⁰⁰";
}

function linkTo(row, text, part = "") {
  if (row.link) return Object.assign(element("a", "", text), { href: row.link + part });
  const button = element("button", "", text);
  button.title = "Show the command that makes this page";
  button.onclick = () => {
    byId("wanted").textContent = row.argument;
    byId("more-pages").open = true;
    getSelection().selectAllChildren(byId("wanted").parentNode);
    byId("more-pages").scrollIntoView({ block: "nearest" });
  };
  return button;
}

// What a cell holds, by the field of its column.
const CELLS = {
  symbol: (symbol, row) => linkTo(row, symbol),
  next_date: (date, row) => linkTo(row, dateText(date), `#from-${date}`),
  kind: (kind) => KINDS[kind],
  volatility_ratio: ratioText,
  window_start: (_, row) => windowsOf(row).map(([start, end]) => `${start}–${end.replace("00:00", "24:00")}`).join(", "),
  window_ratio: (ratio, row) => [ratio, row.other_window_ratio].filter(Boolean).map(ratioText).join(", "),
  scope: (scope) => ({ market: "the market", own: "the stock itself" })[scope] ?? scope,
  search_p: pText,
  global_p: pText,
  robust_p: pText,
  n_changes: String,
  n_days: (number) => number.toLocaleString("en"),
};

// The volatility is the sentences': the median day's, and none for a change of shape alone.
function valueOf(row, field) {
  if (field !== "volatility_ratio") return row[field] ?? null;
  return row.kind === "shape" ? null : (row.typical_ratio ?? row[field] ?? null);
}

function rowOf(row) {
  const line = document.createElement("tr");
  for (const { className, dataset } of headers) {
    const [cell, value] = [line.appendChild(element("td", className)), valueOf(row, dataset.field)];
    if (value !== null) cell.append(CELLS[dataset.field](value, row));
  }
  const why = row.status === "ok" ? "No change" : `Not tested: ${row.status.replaceAll("_", " ")}`;
  if (!row.next_date) line.cells[1].append(element("span", "muted", why));
  if (row.suspect) line.cells[1].append(element("span", "tag suspect", "suspect"));
  return line;
}

function find() {
  const [query, choice] = [byId("search").value, byId("scope").value];
  const answer = search(query, rows, symbols, scopes);
  const isOfStocks = choice === "main" && !answer.isOfChanges;
  const passes = {
    main: (row) => row.isMain || (answer.isOfChanges && row.next_date),
    all: (row) => row.next_date,
    suspect: (row) => row.suspect,
  };
  found = answer.found.filter(passes[choice] ?? ((row) => row.scope === scopes[choice]));
  const nStocks = new Set(found.map((row) => row.symbol)).size;
  byId("matches").textContent = isOfStocks
    ? `${nStocks.toLocaleString("en")} of ${counted(stocks.length, "stock")}`
    : `${counted(found.filter((row) => row.next_date).length, "change")} in ${counted(nStocks, "stock")}`;
  sortFound();
  show(query.trim() || choice !== "main" ? ROWS_OF_A_SEARCH : ROWS_AT_FIRST);
}

function sortFound() {
  const header = headers.find((header) => header.hasAttribute("aria-sort"));
  if (!header) return;
  const sign = header.getAttribute("aria-sort") === "ascending" ? 1 : -1;
  found.sort((one, other) => {
    const [a, b] = [one, other].map((row) => valueOf(row, header.dataset.field));
    if (a === null || b === null) return (a === null) - (b === null); // blanks last, either way
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

function show(nRows) {
  limit = nRows;
  byId("table").tBodies[0].replaceChildren(...found.slice(0, limit).map(rowOf));
  byId("more").hidden = found.length <= limit;
  byId("nothing").hidden = found.length > 0;
}

for (const header of headers) {
  header.onclick = () => {
    const order = header.getAttribute("aria-sort") === "ascending" ? "descending" : "ascending";
    for (const other of headers) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", order);
    sortFound();
    show(limit);
  };
}
byId("search").oninput = byId("scope").onchange = find;
byId("search").addEventListener("keyup", ({ key }) => {
  if (key === "Enter") byId("table").querySelector("td > *")?.click();
});
for (const link of document.querySelectorAll("a[data-scope]")) {
  link.onclick = () => {
    [byId("search").value, byId("scope").value] = ["", link.dataset.scope];
    find();
  };
}
byId("more").onclick = () => show(limit + ROWS_MORE);
byId("save").onclick = () => {
  const names = ["symbol", "status", ...fields, "n_changes", "n_days"];
  saveCsv("stocks", [names, ...found.map((row) => names.map((name) => row[name]))]);
};
// Not at once: on the way back from a stock, the browser first restores what was typed.
addEventListener("pageshow", find);
