// Names, keys and topics are other people's text: they only ever become text nodes.
"use strict";

const $ = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const CHART_HEIGHT = 240;
let drifts = [];

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function duration(seconds) {
  const units = [["d", 86400, 2], ["h", 3600, 2], ["min", 60, 2], ["s", 1, 1], ["ms", 1e-3, 1], ["µs", 1e-6, 0]];
  const [unit, size] = units.find(([, size, least]) => seconds >= size * least);
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}

const pValue = (p) => (p < 1e-12 ? "< 1e-12" : p < 0.001 ? p.toExponential(0) : p.toPrecision(2));

function figure(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e6) ? rounded.toExponential() : String(rounded);
}

function gainTexts({ gain, gain_interval: interval }) {
  if (gain === null) return ["–", "gain"];
  if (!interval) return [figure(gain), "gain"];
  const digits = [3, 4, 5].find((n) => figure(interval[0], n) !== figure(interval[1], n));
  return [figure(gain, digits), `gain (${interval.map((end) => figure(end, digits)).join(" to ")})`];
}

function chart(id, series, scale, axis, hooks = {}) {
  const style = { stroke: colour("quiet"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const options = {
    width: $(id).clientWidth,
    height: CHART_HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "UTC"),
    scales: { x: scale, y: { range: (_, low, high) => [Math.min(low, 0), Math.max(1.2 * high, 0.05)] } },
    axes: [{ ...style, size: 30, ...axis }, { ...style, size: 44 }],
    series: [{}, ...series],
    hooks,
  };
  const plot = new uPlot(options, [[], [], []], $(id));
  new ResizeObserver(() => plot.setSize({ width: $(id).clientWidth, height: CHART_HEIGHT })).observe($(id));
  return plot;
}

function drawDrifts({ ctx, bbox, scales, valToPos }) {
  const ratio = devicePixelRatio;
  let labelled = -Infinity;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("drift");
  ctx.lineWidth = ratio;
  ctx.textAlign = "left";
  ctx.setLineDash([4 * ratio, 4 * ratio]);
  for (const { time } of drifts.filter(({ time }) => time >= scales.x.min && time <= scales.x.max)) {
    const x = valToPos(time, "x", true);
    ctx.beginPath();
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
    ctx.stroke();
    if (x - labelled > 60 * ratio) ctx.fillText("drift", (labelled = x) - 30 * ratio, bbox.top + 8 * ratio);
  }
  ctx.restore();
}

function clockLabels({ scales }, times) {
  const [from, to] = scales.x.max - scales.x.min > 86400 ? [5, 16] : [11, 19];
  return times.map((time) => new Date(time * 1000).toISOString().slice(from, to).replace("T", " "));
}

// On ticks the bars stand at lags that grow by a fixed factor.
let lags = [];
const lagLabels = (_, places) => places.map((place) => (lags.length ? (lags[place - 1] ? duration(lags[place - 1]) : "") : place));

const line = (name) => ({ stroke: colour(name), fill: `${colour(name)}22`, width: 2, points: { show: false } });
const bars = (name, align) => ({ fill: colour(name), points: { show: false }, paths: uPlot.paths.bars({ size: [0.4], align }) });
const timeline = chart("history", [line("forward"), line("reverse")], {}, { space: 110, values: clockLabels }, { draw: [drawDrifts] });
const profile = chart(
  "profile",
  [bars("forward", -1), bars("reverse", 1)],
  { time: false, range: (_, low, high) => [low - 0.6, high + 0.6] },
  { space: () => (lags.length ? 70 : 24), incrs: [1, 2, 5, 10, 20, 50, 100], grid: { show: false }, values: lagLabels },
);

function showPair(report, points) {
  lags = report.lag_seconds;
  $("profile").previousElementSibling.textContent = lags.length ? "What is shared at each delay, with a peak of 1" : "Bits by delay, in samples";
  for (const [id, source, target] of [["x_to_y", report.x, report.y], ["y_to_x", report.y, report.x]]) {
    const link = report[id];
    const delay = link.delay === null ? "–" : link.delay ? duration(link.delay_seconds) : "same step";
    const [gain, gainLabel] = gainTexts(link);
    const values = [lags.length ? figure(link.bits_per_second) : link.bits.toFixed(3), delay, gain, pValue(link.p_value)];
    const [bitsLabel, delayLabel] = $(id).querySelectorAll("dt");
    bitsLabel.textContent = lags.length ? "bits per second" : "bits per sample";
    delayLabel.textContent = link.delay_interval ? `delay (${link.delay_interval.map((end) => duration(end).replace(" ", "\u00a0")).join(" to ")})` : "delay";
    $(id).querySelector(".gain").textContent = gainLabel;
    $(id).querySelector("h2").textContent = `${source} → ${target}`;
    $(id).querySelectorAll("dd").forEach((cell, index) => (cell.textContent = values[index]));
    $(id).classList.toggle("found", link.delay !== null);
  }
  Object.assign($("confidence"), {
    textContent: report.confidence,
    className: `pill pair estimate ${report.confidence}`,
    hidden: report.verdict === "none" || report.former !== null,
  });
  drifts = report.drifts;
  timeline.setData([0, 1, 2].map((column) => points.map((point) => point[column])));
  profile.setData([report.x_to_y.profile.map((_, index) => index + 1), report.x_to_y.profile, report.y_to_x.profile]);
}

function lettering({ lines, centre: [x, y] }, size) {
  return lines.map((text, index) => shape("text", { x, y: y + 1.25 * size * (index - (lines.length - 1) / 2), "font-size": size }, text));
}

function rectangle({ centre: [x, y], size: [width, height] }, className) {
  return shape("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 4, class: className });
}

function showDiagram(diagram) {
  $("diagram").hidden = !diagram;
  if (!diagram) return;
  const { title, size, boxes, strokes, notes, name_size: nameSize, label_size: labelSize } = diagram;
  const [width, height] = size.map((length) => length + 8);
  $("diagram").querySelector("h2").textContent = title;
  $("graph").setAttribute("viewBox", `-4 -4 ${width} ${height}`);
  // Below a pixel to the point the labels cannot be read, so a larger picture scrolls.
  Object.assign($("graph").style, { minWidth: `${width}px`, maxWidth: `${1.5 * width}px` });
  $("graph").replaceChildren(
    ...strokes.flatMap(({ kind, width, route: [start, ...curves], head }) => [
      shape("path", { d: `M${start} C${curves.join(" ")}`, "stroke-width": width, class: kind }),
      ...(head.length ? [shape("polygon", { points: head.join(" ") })] : []),
    ]),
    ...strokes.flatMap(({ label }) => (label ? [rectangle(label, "label"), ...lettering(label, labelSize)] : [])),
    ...boxes.flatMap((box) => [rectangle(box, "signal"), ...lettering(box, nameSize)]),
  );
  $("key").replaceChildren(...notes.map((note) => element("li", note)));
}

function showEdges({ edges, same_step: shared }) {
  const text = ({ source, target, bits, delay_seconds: delay, gain, confidence, broken }) =>
    `${source} → ${target}: ${bits.toFixed(2)} bits, ${duration(delay)}` +
    (gain === null ? "" : `, gain ${figure(gain)}`) + (broken ? ", broken" : confidence === "tentative" ? ", tentative" : "");
  $("edges").replaceChildren(
    ...edges.map((edge) => element("li", text(edge))),
    ...shared.map(({ first, second, bits }) => element("li", `${first} and ${second}: ${bits.toFixed(2)} bits, same step`)),
  );
}

function showHealth(health, report) {
  const rows = { "Messages": health.received.toLocaleString("en") };
  for (const [reason, number] of Object.entries(health.skipped)) {
    if (number) rows[`Skipped: ${reason.replace("_", " ")}`] = number.toLocaleString("en");
  }
  if (health.backlog) rows["Waiting at the broker"] = health.backlog.toLocaleString("en");
  if (report) {
    rows["Samples"] = report.samples.toLocaleString("en") + (report.alignment === "ticks" ? " ticks, with no grid" : report.step_seconds ? `, ${duration(report.step_seconds)} apart` : "");
    rows["Late, missing, bad"] = ["late", "missing", "bad"].map((reason) => report.skipped[reason]).join(", ");
  }
  for (const [signal, offset] of Object.entries(report?.clock_offsets ?? {}).slice(0, 4)) {
    rows[`Clock of ${signal}`] = `${duration(Math.abs(offset))} ${offset > 0 ? "ahead of" : "behind"} arrival`;
  }
  if (health.losses) rows["Losses at the broker"] = health.losses;
  if (health.monitors > 1) rows["Monitors, stale"] = `${health.monitors}, ${health.stale_monitors}`;
  rows["Last message"] = !health.messages ? "none yet" : health.silent_seconds < 1 ? "just now" : `${duration(health.silent_seconds)} ago`;
  rows["Checkpoint"] = health.checkpoint_age_seconds === null ? "off" : `${duration(Math.max(health.checkpoint_age_seconds, 1))} ago`;
  $("health").replaceChildren(...Object.entries(rows).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
}

function showChoices(list) {
  const [choice, chosen] = [$("choice"), $("choice").value];
  const options = list.map(([name, key, status]) => new Option(
    (key === null ? name : `${key} (${name})`) + (status === "stale" ? ", stale" : ""),
    new URLSearchParams(key === null ? { name } : { name, key })));
  choice.hidden = list.length < 2;
  if (options.map((option) => option.text).join() === [...choice.options].map((option) => option.text).join()) return;
  choice.replaceChildren(...options);
  if (options.some((option) => option.value === chosen)) choice.value = chosen;
}

function showStatus(status) {
  Object.assign($("status"), { textContent: status, className: `pill ${status}` });
  document.body.classList.toggle("is-stale", !["live", "waiting"].includes(status));
}

function show({ health, list, shown, diagram, history: points, events }) {
  $("feed").textContent = health.feed;
  showStatus(shown && !["disconnected", "failing", "behind", "unmatched"].includes(health.status) ? shown.status : health.status);
  showChoices(list);
  showHealth(health, shown);
  $("events").replaceChildren(...events.reverse().map(([type, text]) => element("li", text.replaceAll(" -> ", " → "), type)));
  $("notes").replaceChildren(...[...new Set([health.problem, ...(shown?.notes ?? [])])].filter(Boolean).map((note) => element("li", note)));
  const open = (shown?.incidents ?? []).filter(({ ended }) => ended === null);
  Object.assign($("incidents"), { textContent: `${open.length} incident${open.length === 1 ? "" : "s"}`, hidden: !open.length });
  $("sentence").classList.toggle("is-faulty", open.length > 0);
  if (!shown) return;
  $("sentence").textContent = (shown.status === "stale" ? "The signals are silent. When last heard: " : "") + shown.sentence;
  document.body.classList.toggle("is-graph", shown.type === "graph");
  showDiagram(diagram);
  if (shown.type === "graph") showEdges(shown);
  else showPair(shown, points);
}

async function poll() {
  try {
    const response = await fetch(`_page?${$("choice").value || location.search.slice(1)}`, { signal: AbortSignal.timeout(5000) });
    show(await response.json());
  } catch (error) {
    showStatus("offline");
    console.warn(error);
  }
  setTimeout(poll, 400);
}

poll();
