// The table of stocks and changes. Only the rows in view are in the document, to keep typing quick.
"use strict";

const ROWS_AT_FIRST = 6;
const ROWS_OF_A_SEARCH = 25;
const ROWS_MORE = 200;
const KINDS = { total: "Level", shape: "Shape", both: "Level and shape" };
const COURSES = ["step", "drift", "episode", "seasonal"];

const { fields, stocks, events, scopes } = JSON.parse(byId("rows").textContent);
const headers = [...byId("table").tHead.rows[0].cells];
const eventItems = [...byId("found-events").children];
const eventNames = [...byId("scope").querySelectorAll("optgroup option")].map((option) => option.value);
const collator = new Intl.Collator("en", { numeric: true });

// All rows have the same fields in the same order, which makes them several times quicker to copy.
const BLANK = Object.fromEntries(
  ["symbol", "status", "n_days", "changes", "n_changes", "link", "argument", "name", "isMain", "from", "finding", ...fields].map((name) => [name, null]),
);

function withChange(shared, values, isMain) {
  const row = { ...shared, isMain };
  for (let field = 0; field < values.length; field++) row[fields[field]] = values[field];
  row.from = row.course_start ?? row.next_date;
  if (!row.from) row.finding = row.status === "ok" ? "No change" : "Not tested";
  return row;
}

// Steps come first. Within a course, the strongest stock does, with its changes in time order.
const byCourse = Object.fromEntries([...COURSES, "none"].map((course) => [course, []]));
for (const stock of stocks) {
  const { changes } = stock;
  const shared = Object.assign({ ...BLANK }, stock, { name: stock.symbol.toLowerCase(), n_changes: changes.length });
  const own = (changes.length ? changes : [[]]).map((values, number) => withChange(shared, values, number === 0));
  for (const row of own.sort((one, other) => (one.from < other.from ? -1 : 1))) {
    byCourse[row.course ?? (row.from ? "step" : "none")].push(row);
  }
}
const rows = Object.values(byCourse).flat();
const symbols = new Set(rows.map((row) => row.name));
const eventRows = events.map((values) => withChange({ ...BLANK, name: "", isEvent: true }, values));
const searched = [...eventRows, ...rows];
const scopeNames = [...new Set([...scopes, ...eventRows.map((row) => row.scope)])];
let [found, limit, order] = [[], 0, ""];

const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
const ratioText = (ratio) => `×${ratio.toFixed(2)}`;

function pText(p) {
  if (p >= 0.001) return p.toPrecision(2);
  const [digit, power] = p.toExponential(0).split("e-");
  return p ? `${digit}×10⁻${power.replace(/\d/g, (n) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[n])}` : "<10⁻³⁰⁰";
}

function linkTo(row, text, part = "") {
  if (row.link) return Object.assign(element("a", "", text), { href: row.link + location.search + part });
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
  next_date: (date, row) =>
    linkTo(row, dateText(date) + (row.course_end ? `\nto ${dateText(row.course_end)}` : ""), `#from-${row.next_date}`),
  course: (course) => element("span", `tag ${course}`, course),
  kind: (kind) => KINDS[kind],
  volatility_ratio: ratioText,
  window_start: (_, row) => windowsOf(row).map(([start, end]) => `${start}–${end.replace("00:00", "24:00")}`).join("\n"),
  window_ratio: (ratio, row) => [ratio, !row.course_start && row.other_window_ratio].filter(Boolean).map(ratioText).join("\n"),
  scope: (scope) => ({ market: "the market", own: "the stock itself" })[scope] ?? scope,
  search_p: pText,
  global_p: pText,
  robust_p: pText,
  n_changes: String,
  n_days: (number) => number.toLocaleString("en"),
};

// The ratios are the sentences'. A drift or an episode has one: of the level, or else of its window.
function valueOf(row, field) {
  const [isOfLevel, ofSpan] = [row.kind !== "shape", row.course_start && row.course_ratio];
  if (field === "next_date") return row.from ?? null;
  if (field === "volatility_ratio") return (isOfLevel && (ofSpan || row.typical_ratio || row[field])) || null;
  if (field === "window_ratio" && ofSpan) return isOfLevel ? null : ofSpan;
  return row[field] ?? null;
}

const numbersOf = (row) =>
  ["volatility_ratio", "window_ratio", "search_p", "global_p", "robust_p"]
    .map((field) => (valueOf(row, field) === null ? "" : CELLS[field](valueOf(row, field), row)))
    .join(" ");

function rowOf(row) {
  const line = document.createElement("tr");
  for (const { className, dataset } of headers) {
    const [cell, value] = [line.appendChild(element("td", className)), valueOf(row, dataset.field)];
    if (value !== null) cell.append(CELLS[dataset.field](value, row));
  }
  const why = row.status === "ok" ? "" : `: ${row.status.replaceAll("_", " ")}`;
  if (row.finding) line.cells[1].append(element("span", "muted", row.finding + why));
  if (row.suspect) line.cells[1].append(element("span", "tag suspect", "suspect"));
  return line;
}

function find(nRows) {
  const [query, scope, course] = ["search", "scope", "course"].map((id) => byId(id).value);
  const { found: matches, isOfChanges } = search(query, searched, symbols, scopeNames, numbersOf);
  const isFiltered = Boolean(course || (scope && scope !== "all"));
  const isOfStocks = !(scope || course || isOfChanges);
  const isListed = (row) => row.from || (row.isMain && !scope && !course);
  const passes = (row) =>
    (!course || row.course === course) &&
    (["", "all", `by ${row.scope}`, eventNames[row.event]].includes(scope) || (scope === "suspect" && row.suspect));
  const listed = matches.filter((row) => (isOfStocks ? row.isMain : isListed(row) && passes(row)));
  const showsEvents = isOfChanges || isFiltered;
  eventRows.forEach((row, number) => (eventItems[number].hidden = !(showsEvents && listed.includes(row))));
  found = listed.filter((row) => !row.isEvent);

  const [nStocks, nEvents] = [new Set(found.map((row) => row.symbol)).size, eventItems.filter((item) => !item.hidden).length];
  const nChanges = found.filter((row) => row.from).length;
  byId("matches").textContent = isOfStocks || (found.length && !nChanges)
    ? `${nStocks.toLocaleString("en")} of ${counted(stocks.length, "stock")}`
    : `${nEvents ? `${counted(nEvents, "event")}, and ` : ""}${counted(nChanges, "change")} in ${counted(nStocks, "stock")}`;
  const nHidden = query.trim() ? matches.length - listed.length : 0;
  byId("clear").textContent = nHidden ? `The filter hides ${nHidden.toLocaleString("en")} more. Clear it` : "Clear the filter";
  byId("clear").hidden = !isFiltered;
  byId("nothing").hidden = listed.length > 0 || isFiltered;
  byId("table").hidden = !found.length;
  for (const id of ["scope", "course"]) byId(id).classList.toggle("on", Boolean(byId(id).value));
  sortFound();
  show(nRows || usualLimit());
}

const usualLimit = () => (["search", "scope", "course"].some((id) => byId(id).value) ? ROWS_OF_A_SEARCH : ROWS_AT_FIRST);

// `order` is a column's field, after a minus if it descends.
function sortFound() {
  const [field, sign] = order.startsWith("-") ? [order.slice(1), -1] : [order, 1];
  for (const header of headers) header.ariaSort = header.dataset.field !== field ? null : sign > 0 ? "ascending" : "descending";
  if (!headers.some((header) => header.ariaSort)) return;
  found.sort((one, other) => {
    const [a, b] = [valueOf(one, field), valueOf(other, field)];
    if (a === null || b === null) return (a === null) - (b === null); // blanks last, either way
    return sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  });
}

// The address holds the whole view, so that Back, a reload and a bookmark restore it.
function show(nRows) {
  limit = nRows;
  const view = { q: byId("search").value, list: byId("scope").value, course: byId("course").value, order };
  const address = new URL(location);
  address.search = new URLSearchParams(Object.entries({ ...view, rows: limit > usualLimit() && limit }).filter(([, value]) => value));
  if (address.href !== location.href) history.replaceState(null, "", address);
  byId("table").tBodies[0].replaceChildren(...found.slice(0, limit).map(rowOf));
  byId("more").hidden = found.length <= limit;
}

function restore() {
  const view = new URLSearchParams(location.search);
  byId("search").value = view.get("q") ?? "";
  order = view.get("order") ?? "";
  filter(view.get("list"), view.get("course"), Number(view.get("rows")));
}

function filter(scope, course, nRows) {
  for (const [select, value] of [[byId("scope"), scope], [byId("course"), course]]) {
    // An old address may name an event that later results no longer have.
    select.selectedIndex = Math.max(0, [...select.options].findIndex((option) => option.value === value));
  }
  find(nRows);
}

// The first link of each result.
const results = () => [...document.querySelectorAll("#found-events li:not([hidden]) > a, #table td:first-child > *")];

for (const header of headers) {
  header.onclick = () => {
    order = order === header.dataset.field ? `-${order}` : header.dataset.field;
    find(limit);
  };
  // The headings are one stop of the Tab key, and the arrows move among them.
  header.onkeydown = ({ key }) =>
    ({ ArrowLeft: header.previousElementSibling, ArrowRight: header.nextElementSibling })[key]?.firstChild.focus();
}
byId("search").oninput = byId("scope").onchange = byId("course").onchange = () => find();
byId("search").onkeydown = (event) => {
  const [first] = results();
  const isTab = event.key === "Tab" && !event.shiftKey && event.target.value;
  if (!first || event.isComposing || !(isTab || ["ArrowDown", "Enter"].includes(event.key))) return;
  event.preventDefault();
  if (event.key === "Enter") first.click();
  else first.focus();
};
byId("stocks").onkeydown = (event) => {
  const [step, row] = [{ ArrowUp: -1, ArrowDown: 1 }[event.key], event.target.closest("tbody tr, li")];
  if (!step || !row) return;
  event.preventDefault();
  const stops = [byId("search"), ...results()];
  stops[stops.findIndex((stop) => row.contains(stop)) + step]?.focus();
};
for (const link of document.querySelectorAll("a[data-scope]")) {
  link.onclick = (event) => {
    event.preventDefault();
    history.pushState(null, "", "#stocks");
    byId("search").value = "";
    filter(link.dataset.scope, "");
    byId("scope").focus();
    byId("stocks").scrollIntoView();
  };
}
byId("clear").onclick = () => filter("", "");
byId("more").onclick = () => show(limit + ROWS_MORE);
byId("save").onclick = () => {
  const names = ["symbol", "status", ...fields.filter((name) => name !== "event"), "n_changes", "n_days"];
  saveCsv("stocks", [names, ...found.map((row) => names.map((name) => row[name]))]);
};
addEventListener("popstate", restore);
restore();
