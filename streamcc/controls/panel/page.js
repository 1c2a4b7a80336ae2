const CHARTS = {
  // `floor` is the bottom of the axis, if that is fixed, and `span` its least height.
  kelvin: { words: WORDS.kelvin, floor: null, span: 600 },
  confidence: { words: percent, floor: 0, span: 1 },
  fps: { words: (value) => `${value.toFixed(1)} fps`, floor: 0, span: 10 },
  dropped: { words: String, floor: 0, span: 5 },
};
const KEYS = { a: "auto", m: "manual", l: "toggle", w: "warmer", c: "cooler" };
const LOOK_WORDS = {
  "": (name) => `Looking for the view of ${name}…`,
  surfaces: (name) => `Matching the look of ${name}.`,
  lights: (name) => `The view shares no surfaces with ${name}, so only their lights are matched.`,
  auto: (name) => `The view no longer matches ${name}, so it has gone back to auto until it does.`,
  suspended: (name) => `The light is held by hand. Press Auto to go back to the look of ${name}.`,
};
const TASK_SECONDS = 60;

let camera = new URLSearchParams(location.search).get("camera");
let state = null;  // null while the camera cannot be reached
let pictureTrouble = null;
let task = null;  // the slow action under way
let edits = 0;  // an answer to a question from before the last edit is out of date

const comparison = new Comparison((point) => act("gray", { ...point, add: true }));
const sliders = new Sliders((values) => act("settings", values));

const ask = (route, options) => request(route, { query: camera === null ? {} : { camera }, ...options });

// A control that would do nothing is off.
function enableControls() {
  const isReady = Boolean(state) && !task;
  const ownsLight = isReady && state.leader === null;
  const canFit = isReady && state.can_calibrate;
  const usable = {
    auto: ownsLight,
    manual: ownsLight,
    kelvin: ownsLight,
    tint: ownsLight,
    warmth: isReady,
    strength: isReady,
    smoothing: ownsLight && !state.still,
    lock: ownsLight,
    pick: ownsLight && !state.trouble,
    keep: ownsLight && state.model === null && !state.trouble,
    unkeep: ownsLight,
    calibrate: canFit && !state.trouble,
    uncalibrate: canFit,
    save: isReady,
  };
  for (const [id, isUsable] of Object.entries(usable)) $(id).disabled = !isUsable;
  if (!usable.pick) comparison.pick(false);
}

// Why a control is off, or does less than it seems to. These come and go, so they stand below
// the controls, where they move none under a finger.
function notesOn({ mode, limit, can_calibrate, spots, settings }) {
  const notes = [];
  if (mode === "profile") notes.push("The profile sets the colours. Press Auto to follow the light too.");
  if (mode === "tone-balance") notes.push("Only the tone balance is on. Press Auto to follow the light too.");
  if (spots.length === 1) notes.push("Two lights in the room? Pick a spot under the other too.");
  if (!can_calibrate) notes.push("The cameras of this rig belong together, so any profiles are named in its config.");
  if (limit !== null) notes.push(`At most ${limit}° of a cast is removed.`);
  if (!settings.strength) notes.push("At no strength, the picture is left as it is.");
  return notes.join(" ");
}

function showCameras(running) {
  const names = running.includes(camera) ? running : [...running, camera];
  const labels = names.map((name) => (running.includes(name) ? name : `${name} (not running)`));
  const list = $("cameras");
  if (JSON.stringify([...list.options].map((option) => option.label)) !== JSON.stringify(labels)) {
    const options = names.map((name, i) => Object.assign(new Option(labels[i], name), { label: labels[i] }));
    list.replaceChildren(...options);
    list.value = camera;
  }
  list.hidden = names.length < 2;
  $("camera").textContent = list.hidden ? camera : "";
  const address = new URL(location);
  if (list.hidden || address.searchParams.get("camera") === camera) return;
  address.searchParams.set("camera", camera);  // so that a reload comes back to it
  history.replaceState(null, "", address);
}

function showLook({ look, model }) {
  const words = look ? LOOK_WORDS[look.status](look.name) : "";
  if ($("look").textContent !== words) $("look").textContent = words;
  $("look").classList.toggle("matching", look?.status === "surfaces");
  $("unkeep").hidden = !look || model !== null;
}

function show(answer) {
  state = answer;
  camera = state.camera;
  showCameras(state.cameras);
  const trouble = state.trouble ?? pictureTrouble;
  const word = `${state.still ? "Still picture" : "Live"}${state.calibrated ? ", calibrated" : ""}`;
  showStatus(trouble ? "No picture" : word, trouble);
  for (const mode of ["auto", "manual"]) $(mode).setAttribute("aria-pressed", state.mode === mode);
  $("lock").setAttribute("aria-pressed", state.locked && state.leader === null);
  $("uncalibrate").hidden = !state.calibrated;
  showLook(state);
  $("leader").textContent = state.leader === null ? "" : `This camera takes its light from ${state.leader}; change it there.`;
  $("notes").textContent = notesOn(state);
  sliders.show((name) => (state.locked && name in state ? state[name] : state.settings[name] ?? state[name]));
  comparison.mark(state.leader === null ? state.spots : [], (index) => act("ungray", { index }));
  enableControls();
  $("charts").hidden = state.still;
  $("chart-confidence").hidden = state.mode !== "auto";
  for (const [name, { words }] of Object.entries(CHARTS)) {
    $(`chart-${name}`).querySelector("b").textContent = words(state[name]);
  }
}

function showAbsence(word, trouble) {
  state = null;
  comparison.mark([]);
  showStatus(word, trouble);
  enableControls();
  $("charts").hidden = true;
}

function plot(samples) {
  for (const [name, { floor, span }] of Object.entries(CHARTS)) {
    const values = samples.map((sample) => sample[name]);
    const low = floor ?? Math.min(...values) - span / 2;
    const range = Math.max(Math.max(...values) - low, span);
    const points = samples.map((sample, i) => {
      const isJoined = i && samples[i - 1].age - sample.age < 2;
      return `${isJoined ? "L" : "M"}${120 - 2 * sample.age},${38 - (34 * (sample[name] - low)) / range}`;
    });
    $(`chart-${name}`).querySelector("path").setAttribute("d", points.join(""));
  }
}

function tellCalibrated({ applied, verdict, warnings, path }) {
  const remarks = [verdict, ...warnings.map(sentence)].join(" ");
  if (!applied) return say(`The profile is not used. ${remarks}`, "error");
  const isGood = verdict.startsWith("Worth using") && !warnings.length;
  say(`The profile is in use. ${remarks} Saved as ${path}`, isGood ? "good" : "caution");
}

function tellSaved({ path, config, download, is_rig, picture }) {
  const done = picture ? "Kept, as a picture of this view on the camera's computer" : "Saved";
  say(`${done}. Start with ${is_rig ? "streamcc rig" : "--config"} ${path}`, "good");
  if (!download) return;
  const keys = Object.entries({ profile: /^profile =/m, picture: /^like =/m });
  const companions = keys.filter(([, key]) => key.test(config)).map(([word]) => word);
  const link = document.createElement("a");
  link.href = `data:application/octet-stream;base64,${download.base64}`;
  link.download = download.name;
  link.textContent = companions.length ? `Download a copy, with its ${companions.join(" and ")}` : "Download a copy";
  $("message").append(" ", link);
}

async function act(name, body = {}) {
  if (task) return;
  const tell = { calibrate: tellCalibrated, save: tellSaved, keep: tellSaved }[name];
  const asked = camera;
  const focused = document.activeElement;
  edits++;
  task = tell ? name : null;
  enableControls();
  say(name === "calibrate" ? "Looking for the chart…" : "");
  try {
    const answer = await ask(name, { body, ...(tell && { seconds: TASK_SECONDS }) });
    edits++;
    if (camera === asked) show(answer);
    tell?.(answer);
  } catch (error) {
    complain(error);
  }
  if (!tell) return;
  task = null;
  enableControls();
  if (document.activeElement === document.body) focused.focus({ preventScroll: true });  // it was off
}

$("cameras").onchange = () => {
  camera = $("cameras").value;
  edits++;
  sliders.dropPending();
  comparison.show(null);
  say("");
  plot([]);
  showAbsence("Connecting", "connecting");
};
for (const button of document.querySelectorAll("[data-action]")) onPress(button, () => act(button.dataset.action));
onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target === $("cameras")) return;
  if (event.repeat && !"wc".includes(event.key)) return;
  if (KEYS[event.key] && state) act(KEYS[event.key]);
  else comparison.press(event.key);
};

enableControls();
repeat(66, async () => {
  const asked = camera;
  if (asked === null) return;
  try {
    const frame = await createImageBitmap(await ask("frame"));
    pictureTrouble = null;
    if (camera === asked) comparison.show(frame);
  } catch (error) {
    pictureTrouble = error.status === 409 ? error.message : "the picture does not come through";
    throw error;
  }
});
repeat(1000, async () => {
  const asked = camera;
  const samples = await ask("history");
  if (camera === asked) plot(samples);
});
repeat(400, async () => {
  const before = edits;
  try {
    const answer = await ask("state");
    if (edits === before) show(answer);
  } catch (error) {
    if (edits !== before) return;
    if (error.status !== 404) return showAbsence("Disconnected", error.message);
    showAbsence("Ended", "this camera is no longer running; choose another above");
    showCameras((await request("state")).cameras);
  }
});
