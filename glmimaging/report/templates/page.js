"use strict";

const byId = (id) => document.getElementById(id);

// Shows one of `items` at a time, by the controls in `holder`. It gives the function that steps.
function stepThrough(holder, items, onShow = () => {}) {
  const controls = holder.querySelector(".controls");
  const [previous, slider, next, play] = controls.children;
  let timer = null;

  function step(by) {
    const shown = (Number(slider.value) + by + items.length) % items.length;
    items.forEach((item, i) => (item.hidden = i !== shown));
    slider.value = shown;
    onShow(items[shown]);
  }

  previous.onclick = () => step(-1);
  next.onclick = () => step(1);
  slider.oninput = () => step(0);
  play.onclick = () => {
    timer = timer ? clearInterval(timer) : setInterval(step, 250, 1);
    play.textContent = timer ? "Pause" : "Play";
  };
  controls.hidden = items.length < 2;
  step(0); // a browser may restore the slider's position on reloading
  return step;
}

function setUpSamples() {
  const figure = byId("samples");
  const retitle = (image) => (figure.querySelector("h3").textContent = image.alt);
  const step = stepThrough(figure, [...figure.querySelectorAll("img")], retitle);
  document.addEventListener("keydown", (event) => {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (by && event.target.type !== "range" && !event.altKey && !event.metaKey) step(by);
  });
}

function setUpSeries() {
  for (const series of document.querySelectorAll(".series")) {
    stepThrough(series, [...series.querySelectorAll(".part")]);
  }
}

function unpacked({ low, step, size, codes }) {
  const bytes = atob(codes);
  const upper = (i) => (size === 2 ? 256 * bytes.charCodeAt(2 * i + 1) : 0);
  return (i) => low + step * (bytes.charCodeAt(size * i) + upper(i));
}

// To the second digit of the std, but no finer than the mean is stored.
function plusMinus(mean, std, resolution) {
  const place = (size) => 1 - Math.floor(Math.log10(size));
  const written = (value, decimals) =>
    decimals > 7 || Math.abs(value) >= 1e9
      ? value.toExponential(Math.min(15, Math.max(0, decimals + 1 - place(Math.abs(value) || 1))))
      : value.toFixed(Math.max(0, decimals));
  if (!(std > 1e-200)) return `${Number(mean.toPrecision(5))} ± ${isNaN(std) ? "unknown" : 0}`;
  const decimals = Math.min(place(std), place(resolution) - 2);
  return `${written(mean, decimals)} ± ${written(std, place(std))}`;
}

function setUpReadout() {
  const values = JSON.parse(byId("values").textContent);
  const { rows, columns, centre, colourAxis } = values;
  const mean = unpacked(values.mean);
  const logStd = values.logStd ? unpacked(values.logStd) : () => NaN; // one sample has no std
  const channels = colourAxis === null ? [""] : ["R  ", "G  ", "B  "];
  const height = rows ? rows.length : 1;
  const marks = document.querySelectorAll(".probe i");
  const readout = byId("readout");

  // Each row and column is an axis of the array and an index along it. Gaps have the axis -1.
  function describe(row, column) {
    const moves = rows ? [rows[row], columns[column]] : [columns[column]];
    if (moves.some(([axis]) => axis < 0) || moves[0][0] === moves[1]?.[0]) return null;
    const index = centre.map((middle, axis) =>
      axis === colourAxis ? ":" : (moves.find((move) => move[0] === axis)?.[1] ?? middle),
    );
    const lines = channels.map((name, channel) => {
      const i = (row * columns.length + column) * channels.length + channel;
      return name + plusMinus(mean(i), Math.exp(logStd(i)), values.mean.step);
    });
    return [`[${index.join(", ")}]`, ...lines].join("\n");
  }

  function hide() {
    for (const element of [readout, ...marks]) element.hidden = true;
  }

  function follow(event) {
    const box = event.currentTarget.getBoundingClientRect();
    const cell = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
    const row = cell((event.clientY - box.top) / box.height, height);
    const column = cell((event.clientX - box.left) / box.width, columns.length);
    const text = describe(row, column);
    if (text === null) return hide();
    for (const mark of marks) {
      mark.hidden = false;
      mark.style.top = `${(100 * (row + 0.5)) / height}%`;
      mark.style.left = `${(100 * (column + 0.5)) / columns.length}%`;
    }
    readout.textContent = text;
    readout.hidden = false;
    const beside = (at, size, room) => (at + 16 + size < room ? at + 16 : at - 16 - size);
    const page = document.documentElement;
    readout.style.left = `${beside(event.clientX, readout.offsetWidth, page.clientWidth)}px`;
    readout.style.top = `${beside(event.clientY, readout.offsetHeight, page.clientHeight)}px`;
  }

  for (const probe of document.querySelectorAll(".probe")) {
    probe.onpointermove = probe.onpointerdown = follow;
    // A finger leaves as soon as it lifts, which is when its owner can read.
    probe.onpointerleave = (event) => event.pointerType === "touch" || hide();
  }
  window.addEventListener("scroll", hide);
}

function setUpZoom() {
  for (const button of document.querySelectorAll(".zoom")) {
    button.onclick = () =>
      button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") !== "true");
  }
}

setUpZoom();
setUpSamples();
setUpSeries();
setUpReadout();
