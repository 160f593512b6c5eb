// Which rows a query finds. A row is a market event, or a stock with one of its changes or none.
"use strict";

// What a word or a cell's text stands for: a field of a row, and its values.
const WORDS = {
  "level and shape": ["kind", "both"],
  both: ["kind", "both"],
  level: ["kind", "total", "both"],
  total: ["kind", "total", "both"],
  shape: ["kind", "shape", "both"],
  step: ["course", "step"],
  drift: ["course", "drift"],
  episode: ["course", "episode"],
  seasonal: ["course", "seasonal"],
  "stock itself": ["scope", "own"],
  "beyond the market": ["scope", "own"],
  "no change": ["finding", "No change"],
  "not tested": ["finding", "Not tested"],
  "too short": ["status", "too_short"],
  "no valid days": ["status", "no_valid_days"],
  untestable: ["status", "untestable"],
  event: ["isEvent", true],
};
const FILLERS = new Set(["and", "or", "in", "of", "at", "on", "the", "to", "from", "until", "up", "with", "by"]);

const pattern = String.raw;
const MONTH = `(${MONTHS.map((name) => name.slice(0, 3).toLowerCase()).join("|")})([a-z]*)\\.?`;
const [DAY, YEAR] = [pattern`(\d\d?)(?:st|nd|rd|th)?`, pattern`((?:1[89]|2\d)\d\d)`];
const NAMED_DATE = `(?:${DAY}[ -])?${MONTH}(?: ${DAY})?(?:,?[ -]${YEAR})?`;
const TIME = pattern`(\d\d?)(?=[:.]\d\d| ?[ap]\.?m)(?:[:.](\d\d))?(?::\d\d)?(?: ?([ap])\.?m\.?)?`;
const TIMES = `${TIME}(?:(?: ?[-–—] ?| to )${TIME})?`;

const whole = (source, text) => text.match(new RegExp(`^(?:${source})$`));
const twoDigits = (text) => String(text).padStart(2, "0");
const minutesOf = (time) => 60 * time.slice(0, 2) + Number(time.slice(3));

const datesOf = (row) => [row.next_date, row.course_start, row.course_end, row.later_dates].filter(Boolean);
const windowsOf = (row) =>
  [[row.window_start, row.window_end], [row.other_window_start, row.other_window_end]].filter(([start]) => start);

// A pattern of ISO dates for 2020-02, Feb 2020, 24 Feb 2020 or February 24th.
function dateOf(term) {
  let [, year, month, day] = whole(pattern`${YEAR}(?:[-/.](\d{0,2}))?(?:[-/.](\d{0,2}))?`, term) ?? [];
  if (!year) {
    const [, before, name, rest, after, namedYear] = whole(NAMED_DATE, term) ?? [];
    month = 1 + MONTHS.findIndex((full) => full.toLowerCase().startsWith(name + rest));
    if (!month) return null;
    [year, day] = [namedYear, before ?? after];
  }
  const [anyMonth, anyDay] = [month, day].map((part) => (Number(part) ? twoDigits(part) : ".."));
  const field = Number(month) ? "date" : "year";
  return { field, dates: new RegExp(`${year ?? ""}-${anyMonth}-${anyDay}`), hasDay: Number(day) > 0 };
}

// The spans of minutes that a time or a range can mean: 3:50 may be in the afternoon too.
function spansOf(term) {
  const [, hour, minute, half, lastHour, lastMinute, lastHalf] = whole(TIMES, term) ?? [];
  if (!hour) return [];
  const at = (hour, minute, half) => 60 * (half ? (hour % 12) + 12 * (half === "p") : hour) + Number(minute ?? 0);
  const shared = lastHalf && hour % 12 <= lastHour % 12 ? lastHalf : undefined; // as in 3:50-4pm
  const start = at(hour, minute, half ?? shared);
  const end = lastHour ? at(lastHour, lastMinute, lastHalf) : start + 1;
  return (hour.length === 1 && !half && !lastHalf ? [0, 720] : [0]).map((later) => [start + later, end + later]);
}

// Whether two spans of minutes overlap. Either may run past midnight.
function overlap(one, other) {
  const holds = ([start, end], minute) => (minute - start + 1440) % 1440 < ((end - start + 1439) % 1440) + 1;
  return holds(one, other[0]) || holds(other, one[0]);
}

// What a term can say about a change: a test of rows for each field that it can be a value of.
function meaningsOf(term, scopes, numbersOf) {
  const tests = {};
  const [date, spans] = [dateOf(term), spansOf(term)];
  // The tables give a change's date as the day before, so that finds it too.
  if (date) tests[date.field] = (row) => datesOf(row).some((day) => date.dates.test(day)) || (date.hasDay && date.dates.test(row.change_date));
  if (spans.length) {
    tests.time = (row) => windowsOf(row).some((times) => spans.some((span) => overlap(span, times.map(minutesOf))));
  }
  const word = [term, term.replace(/s$/, "")].find((word) => Object.hasOwn(WORDS, word));
  if (word) {
    const [field, ...values] = WORDS[word];
    tests[field] = (row) => values.includes(row[field]);
  }
  const named = scopes.filter((scope) => scope.toLowerCase().split(/[\s,]+/).includes(term));
  if (named.length) tests.scope = (row) => named.includes(row.scope);
  if (term === "suspect") tests.suspect = (row) => Boolean(row.suspect);
  if (/×|^0\.\d/.test(term)) tests[term] = (row) => numbersOf(row).includes(term);
  return tests;
}

// The rows that a query finds, and whether it asks about changes or only names stocks.
// Terms of one field are alternatives, as in `AAPL GS`. Terms of different fields must all hold.
// `numbersOf` gives the text of a row's ratios and p-values.
function search(query, rows, symbols, scopes, numbersOf) {
  query = query.trim().toLowerCase();
  const phrases = [...Object.keys(WORDS), NAMED_DATE, TIMES].join("|");
  const term = new RegExp(`(?:${phrases})(?=[ ,;:]|$)|[^ ,;:][^ ,;]*`, "g");
  // In `MAR 2020`, the month may be a symbol.
  const apart = (text) => (symbols.has(whole(`([a-z]+) ${YEAR}`, text)?.[1]) ? text.split(" ") : text);
  const terms = symbols.has(query) ? [query] : (query.replace(/\s+/g, " ").match(term) ?? []).flatMap(apart);
  const meanings = terms.map((term) => {
    const tests = meaningsOf(term, scopes, numbersOf);
    const isOfChanges = Object.keys(tests).length > 0;
    // A single word may be a symbol that is still being typed.
    if (terms.length > 1 && symbols.has(term)) tests.symbol = (row) => row.name === term;
    else if (terms.length === 1 && isOfChanges) tests.symbol = (row) => row.name.startsWith(term);
    else if (terms.length === 1 || !(isOfChanges || FILLERS.has(term))) tests.symbol = (row) => row.name.includes(term);
    return { tests, fields: Object.keys(tests), isOfChanges };
  }).filter(({ fields }) => fields.length);

  if (!meanings.length) return { found: rows, isOfChanges: false };
  const meets = (row, field) => meanings.some(({ tests }) => tests[field]?.(row));
  const found = rows.filter((row) => meanings.every(({ fields }) => fields.some((field) => meets(row, field))));
  // Otherwise the ticker A would be lost among all that hold an a.
  found.sort((one, other) => terms.includes(other.name) - terms.includes(one.name));
  return { found, isOfChanges: meanings.some(({ isOfChanges }) => isOfChanges) };
}
