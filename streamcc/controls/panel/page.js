const $ = (id) => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");
const canvas = $("picture");
const WORDS = {
  kelvin: (v) => `${Math.round(v / 10) * 10} K`,
  tint: (v) => `${v > 0 ? "+" : ""}${v.toFixed(1)}`,
  strength: (v) => `${Math.round(v * 100)}%`,
  smoothing: (v) => `${v.toFixed(1)} s`,
  confidence: (v) => `${Math.round(v * 100)}%`,
  fps: (v) => `${v.toFixed(1)} fps`,
  dropped: (v) => `${v}`,
};
let camera = null, frame = null, spot = null, pending = {}, sending = false, edits = 0;

async function ask(route, body) {
  const query = camera === null ? "" : `?camera=${encodeURIComponent(camera)}`;
  const response = await fetch(`api/${route}${query}`, {
    headers: { Authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(route === "calibrate" ? 60000 : 5000),
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  });
  if (response.status === 404) camera = null;
  if (!response.ok) throw new Error((await response.json()).error);
  return route === "frame" ? response.blob() : response.json();
}

function say(text, isError = false) {
  $("message").textContent = text;
  $("message").classList.toggle("error", isError);
  $("download").hidden = true;
}

function showStatus(word, trouble) {
  if ($("status").textContent !== word) $("status").textContent = word;
  $("status").classList.toggle("live", !trouble);
  $("trouble").textContent = trouble ?? "";
  $("trouble").hidden = !trouble;
}

function showControl(name, value) {
  const text = WORDS[name](value);
  $(name).value = value;
  $(name).setAttribute("aria-valuetext", text);
  document.querySelector(`output[for=${name}]`).textContent = text;
}

function show(state) {
  const names = state.cameras, list = $("cameras");
  if (JSON.stringify([...list.options].map((o) => o.value)) !== JSON.stringify(names)) {
    list.replaceChildren(...names.map((name) => new Option(name, name, false, name === state.camera)));
  }
  list.hidden = names.length < 2;
  $("camera").textContent = list.hidden ? state.camera : "";
  showStatus(state.trouble ? "No picture" : state.mode === "profile" ? "Live, calibrated" : "Live", state.trouble);
  for (const mode of ["auto", "manual"]) $(mode).setAttribute("aria-pressed", state.mode === mode);
  $("lock").setAttribute("aria-pressed", state.locked);
  for (const name of sending ? [] : Object.keys(DECLARED)) {
    const measured = state.locked && name in state;
    showControl(name, measured ? state[name] : state.settings[name] ?? state[name]);
  }
  for (const name of ["kelvin", "confidence", "fps", "dropped"]) {
    $(`chart-${name}`).querySelector("b").textContent = WORDS[name](state[name]);
  }
}

function plot(history) {
  for (const [name, floor, span] of [["kelvin", null, 600], ["confidence", 0, 1], ["fps", 0, 10], ["dropped", 0, 5]]) {
    const values = history.map((sample) => sample[name]), most = Math.max(...values);
    const low = floor ?? Math.min(...values) - span / 2, range = Math.max(most - low, span);
    const points = history.map((sample, i) => {
      const joined = i && history[i - 1].age - sample.age < 2;
      return `${joined ? "L" : "M"}${120 - 2 * sample.age},${38 - (34 * (sample[name] - low)) / range}`;
    });
    $(`chart-${name}`).querySelector("path").setAttribute("d", points.join(""));
  }
}

function draw() {
  if (!frame) return;
  const width = frame.width / 2, height = frame.height, pen = canvas.getContext("2d");
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  canvas.classList.toggle("wide", ($("stage").clientWidth * height) / width <= Math.min(0.62 * innerHeight, 720));
  const edge = Math.round((width * $("wipe").value) / 100), unit = width / canvas.clientWidth;
  pen.drawImage(frame, width, 0, width, height, 0, 0, width, height);
  if (edge) pen.drawImage(frame, 0, 0, edge, height, 0, 0, edge, height);
  pen.fillStyle = pen.strokeStyle = "#fff";
  if (edge && edge < width) pen.fillRect(edge - unit, 0, 2 * unit, height);
  pen.lineWidth = 2 * unit;
  if (spot) pen.strokeRect(spot.x * width - 9 * unit, spot.y * height - 9 * unit, 18 * unit, 18 * unit);
}

async function act(name, body = {}) {
  edits++;
  $(name)?.setAttribute("aria-busy", true);
  say(name === "calibrate" ? "Looking for the chart…" : "");
  try {
    const answer = await ask(name, body);
    show(answer);
    if (name === "calibrate") {
      say([`Calibrated. ${answer.verdict} Saved as ${answer.path}`, ...answer.warnings].join("; "));
    } else if (name === "save") {
      say(`Saved. Start with --config ${answer.path}`);
      $("download").href = `data:application/toml;charset=utf-8,${encodeURIComponent(answer.config)}`;
      $("download").hidden = false;
    }
  } catch (error) {
    say(error.message, true);
  }
  $(name)?.removeAttribute("aria-busy");
}

// A slider makes many changes. One is on its way at a time, and the last always arrives.
async function change(name, value) {
  pending[name] = value;
  showControl(name, value);
  if (sending) return;
  for (sending = true; Object.keys(pending).length; ) {
    const values = pending;
    pending = {};
    await act("settings", values);
  }
  sending = false;
}

function pick(on) {
  spot = on ? { x: 0.5, y: 0.5 } : null;
  $("pick").setAttribute("aria-pressed", on);
  canvas.classList.toggle("picking", on);
  say(on ? "Click something gray or white, or use the arrow keys and Enter." : "");
  if (on) canvas.focus();
  draw();
}

function pickAt(point) {
  pick(false);
  act("gray", point);
}

function wipe(percent) {
  $("wipe").value = percent;
  draw();
}

const clip = (value) => Math.min(Math.max(value, 0), 1);
const pointOf = (event) => ({ x: clip(event.offsetX / canvas.clientWidth), y: clip(event.offsetY / canvas.clientHeight) });
canvas.onclick = (event) => (spot ? pickAt(pointOf(event)) : wipe(100 * pointOf(event).x));
canvas.onpointermove = (event) => event.buttons && !spot && wipe(100 * pointOf(event).x);
canvas.onkeydown = (event) => {
  const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  if (!spot || !(step || event.key === "Enter")) return;
  event.preventDefault();
  if (!step) return pickAt(spot);
  spot = { x: clip(spot.x + step[0] / 40), y: clip(spot.y + step[1] / 40) };
  draw();
};
$("wipe").oninput = draw;
$("pick").onclick = () => pick(!spot);
$("cameras").onchange = () => { camera = $("cameras").value; edits++; };
for (const button of document.querySelectorAll("[data-action]")) button.onclick = () => act(button.dataset.action);
for (const [name, { low, high, help }] of Object.entries(DECLARED)) {
  const slider = $(name);  // it spans the usual part of the setting's range
  Object.assign(slider, { min: Math.max(slider.min, low), max: Math.min(slider.max, high), title: help });
  slider.oninput = () => change(name, slider.valueAsNumber);
}
onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target === $("cameras")) return;
  const action = { a: "auto", m: "manual", l: "toggle", w: "warmer", c: "cooler" }[event.key];
  if (action) act(action);
  else if (event.key === "g" || event.key === "Escape") pick(event.key === "g" && !spot);
  else if (event.key === "b") wipe($("wipe").value === "100" ? 0 : 100);
};

// The next request waits for the last, so a slow link gets fewer pictures, and never old ones.
async function repeat(milliseconds, work) {
  for (;;) {
    const pause = new Promise((resume) => setTimeout(resume, milliseconds));
    if (!document.hidden) await work().catch(() => new Promise((resume) => setTimeout(resume, 500)));
    await pause;
  }
}

repeat(66, async () => {
  const next = await createImageBitmap(await ask("frame"));
  frame?.close();
  frame = next;
  draw();
});
repeat(1000, async () => plot(await ask("history")));
repeat(400, async () => {
  try {
    const before = edits, state = await ask("state");
    if (edits === before) show(state);
  } catch (error) {
    showStatus("Disconnected", error.name === "Error" ? error.message : "streamcc does not answer");
  }
});
