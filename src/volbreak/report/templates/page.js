// What every page has: a chart's values under the pointer, and tables saved as CSV.
"use strict";

const MONTHS = "January February March April May June July August September October November December".split(" ");
// A spreadsheet runs a cell that starts with one of these.
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r])/;
const STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12, Home: -Infinity, End: Infinity };

const byId = (id) => document.getElementById(id);

function element(name, className, text = "") {
  return Object.assign(document.createElement(name), { className, textContent: text });
}

// 2020-02-21 as 21 Feb 2020, and 2020-02 as Feb 2020. Other text stays as it is.
function dateText(text) {
  const [, year, month, day] = text.match(/^(\d{4})-(\d\d)(?:-(\d\d))?$/) ?? [];
  return year ? `${day ? Number(day) : ""} ${MONTHS[month - 1].slice(0, 3)} ${year}`.trim() : text;
}

function csvCell(value) {
  if (Array.isArray(value)) value = JSON.stringify(value);
  if (typeof value !== "string") return value ?? "";
  const text = FORMULA.test(value) ? `'${value}` : value;
  return /[",;\s]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function saveCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  const link = document.createElement("a");
  // Without the byte-order mark, Excel would not take the file for UTF-8.
  link.href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  link.download = `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv`;
  link.click();
}

// The data of a CSV button, and of its chart, follows the button.
const dataOf = (button) => JSON.parse(button.nextElementSibling.textContent);

for (const button of document.querySelectorAll("button.csv:has(+ script)")) {
  button.onclick = () => {
    const { columns } = dataOf(button);
    const lists = Object.values(columns);
    const rows = lists[0].map((_, row) => lists.map((list) => list[row]));
    saveCsv(button.dataset.name, [Object.keys(columns), ...rows]);
  };
}

const tip = element("div", "tip");
const pointerLine = element("div", "pointer-line");
tip.role = "status";

// A point can be narrower than a finger, so a tap also brings buttons that step to the next.
const stepper = element("div", "stepper");
for (const [text, key, ariaLabel] of [["‹", "ArrowLeft", "Previous point"], ["›", "ArrowRight", "Next point"]]) {
  const onclick = () => stepper.parentNode.dispatchEvent(new KeyboardEvent("keydown", { key }));
  stepper.append(Object.assign(element("button", "", text), { onclick, ariaLabel }));
}

function hideTip() {
  for (const part of [tip, pointerLine, stepper]) part.remove();
}

function fillTip({ columns, nLabels }, point) {
  const entries = Object.entries(columns).map(([name, list]) => [name, list[point]]);
  const labels = entries.slice(0, nLabels).map(([, text]) => dateText(text));
  tip.replaceChildren(element("b", "", labels.join(" to ")));
  for (const [heading, value] of entries.slice(nLabels)) {
    const [, name, unit = ""] = heading.match(/^(.*?)(?: \((%²?)\))?$/);
    const digits = unit ? { minimumSignificantDigits: 3, maximumSignificantDigits: 3 } : { maximumSignificantDigits: 6 };
    const text = value === null ? "none" : value.toLocaleString("en", digits) + unit;
    tip.append(element("span", "muted", name), element("span", "number", text));
  }
}

function showValues(picture, button) {
  const [left, right, top, bottom, first, last] = JSON.parse(picture.dataset.frame);
  let data, places, inView, current;

  function show(choose) {
    data ??= dataOf(button);
    places ??= data.x.map((x) => left + ((right - left) * (x - first)) / (last - first));
    inView ??= [...places.keys()].filter((point) => first <= data.x[point] && data.x[point] <= last);
    current = choose();
    fillTip(data, current);
    picture.append(pointerLine, tip);
    const [x, width, height] = [places[current] * picture.clientWidth, picture.clientWidth, picture.clientHeight];
    pointerLine.style.cssText = `left: ${x}px; top: ${top * height}px; height: ${(bottom - top) * height}px`;
    const beside = x > width / 2 ? x - 12 - tip.offsetWidth : x + 12;
    tip.style.cssText = `left: ${Math.max(0, Math.min(beside, width - tip.offsetWidth))}px; top: ${top * height}px`;
  }

  picture.onpointerdown = picture.onpointermove = ({ clientX, pointerType, target }) => {
    if (stepper.contains(target)) return;
    if (pointerType === "touch") picture.append(stepper);
    const box = picture.getBoundingClientRect();
    const distance = (point) => Math.abs(box.left + places[point] * box.width - clientX);
    show(() => inView.reduce((best, point) => (distance(point) < distance(best) ? point : best)));
  };
  // A finger leaves when it is lifted, and the values should stay to be read.
  picture.onpointerleave = ({ pointerType }) => pointerType === "touch" || hideTip();
  picture.tabIndex = 0;
  picture.onblur = ({ relatedTarget }) => picture.contains(tip) && !stepper.contains(relatedTarget) && hideTip();
  picture.onkeydown = (event) => {
    if (event.key === "Escape") hideTip();
    const step = STEPS[event.key];
    if (!step || event.altKey || event.metaKey) return;
    event.preventDefault();
    show(() => {
      const place = current === undefined ? inView.length : inView.indexOf(current);
      return inView[Math.max(0, Math.min(place + step, inView.length - 1))];
    });
  };
}

for (const button of document.querySelectorAll(".chart > button.csv")) {
  for (const picture of button.parentNode.querySelectorAll(".picture")) showValues(picture, button);
}
addEventListener("pointerdown", ({ target }) => target.closest(".picture") || hideTip());

// A link to a folded part unfolds it.
function unfoldTarget() {
  const target = document.querySelector(":target");
  if (target?.tagName !== "DETAILS") return;
  target.open = true;
  target.scrollIntoView();
}
addEventListener("hashchange", unfoldTarget);
addEventListener("load", unfoldTarget);

// A stock's address carries the search that led to it, which the way back restores.
if (byId("all-stocks")) byId("all-stocks").search = location.search;
