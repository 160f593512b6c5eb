// Which rows of the index a query finds. A row is a stock with one of its changes, or with none.
"use strict";

const KIND_WORDS = { level: ["total", "both"], total: ["total", "both"], shape: ["shape", "both"], both: ["both"] };
const FILLERS = new Set(["and", "or", "in", "of", "at", "on", "the"]);

const twoDigits = (text) => text.padStart(2, "0");
const minutesOf = (time) => time.split(":").slice(0, 2).reduce((hour, minute) => 60 * hour + Number(minute));

const windowsOf = (row) =>
  [[row.window_start, row.window_end], [row.other_window_start, row.other_window_end]].filter(([start]) => start);

// Whether one of the change's windows holds that minute. A window may run past midnight.
const isInWindow = (minute, row) =>
  windowsOf(row).some(([start, end]) => {
    const since = (later) => (later - minutesOf(start) + 1440) % 1440;
    return since(minute) < since(minutesOf(end));
  });

// What a word can say about a change: a test of rows for each field that it can be a value of.
function meaningsOf(word, scopes) {
  const tests = {};
  if (/^(1[89]|2\d)\d\d([-/.]\d{0,2}){0,2}$/.test(word)) {
    const parts = word.split(/\D/).filter(Number).map(twoDigits);
    const date = parts.join("-");
    // The tables give a change's date as the day before, so that finds it too.
    tests.date = (row) => row.next_date?.startsWith(date) || row.change_date === date;
  }
  const month = MONTHS.findIndex((name) => word.length >= 3 && name.toLowerCase().startsWith(word));
  if (month >= 0) tests.month = (row) => Number(row.next_date?.slice(5, 7)) === month + 1;
  if (/^\d\d?$/.test(word)) tests.day = (row) => row.next_date?.slice(8) === twoDigits(word);
  if (/^\d\d?:\d\d$/.test(word)) tests.time = (row) => isInWindow(minutesOf(word), row);
  if (Object.hasOwn(KIND_WORDS, word)) tests.kind = (row) => KIND_WORDS[word].includes(row.kind);
  const named = scopes.filter((scope) => scope.toLowerCase().split(/[\s,]+/).includes(word));
  if (named.length) tests.scope = (row) => named.includes(row.scope);
  if (word === "suspect") tests.suspect = (row) => Boolean(row.suspect);
  return tests;
}

// The rows that a query finds, and whether it asks about changes or only names stocks.
// Words of one field are alternatives, as in `AAPL GS`. Words of different fields must all hold.
function search(query, rows, symbols, scopes) {
  query = query.trim().toLowerCase();
  const words = symbols.has(query) ? [query] : query.split(/[\s,;]+/).filter(Boolean);
  const meanings = words.map((word) => {
    const tests = meaningsOf(word, scopes);
    const isOfChanges = Object.keys(tests).length > 0;
    // A single word may be a symbol that is still being typed.
    if (words.length > 1 && symbols.has(word)) tests.symbol = (row) => row.name === word;
    else if (words.length === 1 && isOfChanges) tests.symbol = (row) => row.name.startsWith(word);
    else if (words.length === 1 || !(isOfChanges || FILLERS.has(word))) tests.symbol = (row) => row.name.includes(word);
    return { tests: Object.entries(tests), isOfChanges };
  }).filter(({ tests }) => tests.length);

  const found = rows.filter((row) => {
    const met = meanings.flatMap(({ tests }) => tests.filter(([, test]) => test(row)).map(([field]) => field));
    return meanings.every(({ tests }) => tests.some(([field]) => met.includes(field)));
  });
  // Otherwise the ticker A would be lost among all that hold an a.
  found.sort((one, other) => words.includes(other.name) - words.includes(one.name));
  return { found, isOfChanges: meanings.some(({ isOfChanges }) => isOfChanges) };
}
