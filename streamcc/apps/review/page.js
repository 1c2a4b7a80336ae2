const CARD_PIXELS = 132;
const SPARE_CARDS = 2;  // beyond each end of the view
const EDIT_SECONDS = 120;  // a match decodes two frames, and an edit may renew many
const MODES = ["auto", "hold", "off", "like"];
const KEYS = {
  a: "auto", h: "hold", o: "off", l: "like", s: "split", j: "join", n: "next", ArrowLeft: "earlier", ArrowRight: "later",
};

let state = null;  // null while streamcc cannot be reached
let shots = [];
let revision = "";
let frame = Number(new URLSearchParams(location.search).get("frame") ?? NaN);
let isChoosingModel = false;
let gesture = 0;  // the changes of one drag are undone together
let pictureTrouble = null;
let asked = Promise.resolve();

const chosenIndex = () => shots.findLastIndex((shot) => shot.first <= frame);
const chosen = () => shots[chosenIndex()];
const titleOf = (shot) => (shot.name ? `Shot ${shot.name}` : "The start");

// One picture is on its way at a time, so none that is out of date waits on the server.
// `wanted` gives the next { frame, show }, if there is one.
class Loader {
  #route;
  #wanted;
  #loading = null;

  constructor(route, wanted) {
    this.#route = route;
    this.#wanted = wanted;
  }

  // Gives up the picture on its way, if `isStale` says so of its frame.
  drop(isStale) {
    if (this.#loading && isStale(this.#loading.frame)) this.#loading.controller.abort();
  }

  async wake() {
    if (this.#loading) return;
    for (let job; (job = this.#wanted()); ) {
      const controller = new AbortController();
      this.#loading = { frame: job.frame, controller };
      try {
        const blob = await request(this.#route, { query: { frame: job.frame }, signal: controller.signal });
        job.show(await createImageBitmap(blob));
      } catch (error) {
        if (controller.signal.aborted) continue;
        if (!error.status) break;  // the next answer from streamcc wakes it
        job.show(null, error.message);
      }
    }
    this.#loading = null;
  }
}

// The large picture

const comparison = new Comparison((point) => edit("gray", point));
let shownKey = null;

const pictures = new Loader("frame", () => {
  const key = `${frame} ${revision}`;
  $("stage").setAttribute("aria-busy", key !== shownKey);
  const show = (bitmap, trouble = null) => {
    shownKey = key;
    pictureTrouble = trouble;
    comparison.show(bitmap);
    if (state) showHealth();
  };
  return key !== shownKey && { frame, show };
});

// The list. Only the cards in view exist.

const cards = new Map();  // by the shot's first frame

const thumbnails = new Loader("thumbnail", () => {
  const keyOf = ({ shot }) => `${shot.middle} ${shot.look}`;
  const card = [...cards.values()].find((card) => card.shownKey !== keyOf(card));
  if (!card) return null;
  const key = keyOf(card);
  const show = (bitmap) => {
    card.shownKey = key;
    if (!bitmap) return;
    const canvas = card.button.firstChild;
    Object.assign(canvas, { width: bitmap.width, height: bitmap.height });
    canvas.getContext("2d").drawImage(bitmap, 0, 0);
    bitmap.close();
  };
  return { frame: card.shot.middle, show };
});

function summaryOf(shot) {
  if (shot.doubt) return `⚠ ${sentence(shot.doubt)}`;
  if (shot.mode === "off") return "Off";
  const words = [{ auto: "Auto", hold: `Hold ${WORDS.kelvin(shot.kelvin)}`, like: `Like ${shot.like}` }[shot.mode]];
  if (shot.spots.length) words.push(shot.spots.length > 1 ? `${shot.spots.length} gray spots` : "a gray spot");
  if (shot.warmth) words.push(WORDS.warmth(shot.warmth));
  if (shot.strength < 1) words.push(percent(shot.strength));
  return words.join(", ");
}

function newCard() {
  const button = Object.assign(document.createElement("button"), { className: "card" });
  button.append(...["canvas", "span", "span"].map((tag) => document.createElement(tag)));
  const card = { button, shot: null, shownKey: null };
  button.onclick = () => {
    if (isChoosingModel) edit("like", { model: card.shot.first });
    else goTo(card.shot.middle);
    $("stage").scrollIntoView({ block: "nearest" });
  };
  return card;
}

function showCards() {
  const { scrollTop, clientHeight } = $("list");
  const begin = Math.max(Math.floor(scrollTop / CARD_PIXELS) - SPARE_CARDS, 0);
  const inView = shots.slice(begin, Math.ceil((scrollTop + clientHeight) / CARD_PIXELS) + SPARE_CARDS);
  for (const [first, { button }] of cards) {
    if (inView.some((shot) => shot.first === first)) continue;
    button.remove();
    cards.delete(first);
  }
  const current = chosen();
  inView.forEach((shot, place) => {
    const card = cards.get(shot.first) ?? newCard();
    const { button } = card;
    if (!button.isConnected) $("cards").insertBefore(button, $("cards").children[place] ?? null);
    cards.set(shot.first, card);
    card.shot = shot;
    button.style.top = `${(begin + place) * CARD_PIXELS}px`;
    button.setAttribute("aria-current", shot === current);
    button.classList.toggle("doubtful", Boolean(shot.doubt));
    button.children[1].textContent = `${titleOf(shot)} · ${shot.timecode}`;
    button.children[2].textContent = summaryOf(shot);
  });
  thumbnails.drop((middle) => !inView.some((shot) => shot.middle === middle));
  thumbnails.wake();
}

function reveal(index) {
  const list = $("list");
  const top = index * CARD_PIXELS;
  list.scrollTop = Math.min(Math.max(list.scrollTop, top + CARD_PIXELS - list.clientHeight), top);
}

// The controls

const sliders = new Sliders((values) => edit("settings", { ...values, gesture }));

function notesOn(shot) {
  const notes = [shot.doubt && sentence(shot.doubt), shot.note];
  if (shot.unmatched) notes.push(`It shares no surfaces with shot ${shot.like}, so only their lights are matched.`);
  if (shot.spots.length === 1) notes.push("Two lights in the room? Pick a spot under the other too.");
  return notes.filter(Boolean).join(" ");
}

// A control that would do nothing is off.
function enableControls() {
  const shot = chosen();
  const canEdit = Boolean(state) && !state.trouble;
  const isOn = canEdit && shot.mode !== "off";
  const usable = {
    ...Object.fromEntries(["auto", "hold", "off", "pick", "render"].map((id) => [id, canEdit])),
    ...Object.fromEntries(Object.keys(DECLARED).map((id) => [id, isOn])),
    like: canEdit && shots.length > 1,
    split: canEdit && frame > shot.first,
    join: canEdit && shot.first > 0,
    undo: canEdit && state.can_undo,
    redo: canEdit && state.can_redo,
    scrub: state && shot.last > shot.first,
    earlier: state && frame > 0,
    later: state && frame < state.frames - 1,
    next: state && shots.some(({ doubt }) => doubt),
    cancel: state,
  };
  for (const [id, isUsable] of Object.entries(usable)) $(id).disabled = !isUsable;
  if (!canEdit) comparison.pick(false);
}

function showShot() {
  const shot = chosen();
  $("title").textContent = `${titleOf(shot)} · ${shot.timecode}`;
  $("position").textContent = `Frame ${frame}`;
  Object.assign($("scrub"), { min: shot.first, max: shot.last, value: frame });
  for (const mode of MODES) $(mode).setAttribute("aria-pressed", mode === (isChoosingModel ? "like" : shot.mode));
  $("notes").textContent = notesOn(shot);
  sliders.show((name) => shot[name]);
  comparison.mark(shot.spots, (index) => edit("ungray", { index }));
  enableControls();
  showCards();
  pictures.wake();
}

function goTo(number) {
  const before = chosen();
  frame = Math.min(Math.max(number, 0), shots.at(-1).last);
  const { first, last } = chosen();
  if (chosen() !== before) {
    sliders.dropPending();
    chooseModel(false);
    pictures.drop((loading) => loading < first || loading > last);
    reveal(chosenIndex());
  }
  showShot();
}

function chooseModel(isOn) {
  if (isOn === isChoosingModel) return;
  if (isOn) comparison.pick(false);
  isChoosingModel = isOn;
  $("list").classList.toggle("choosing", isOn);
  say(isOn ? "In the list, choose the shot that this one should look like." : "");
  if (isOn) $("list").scrollIntoView({ block: "nearest" });
  showShot();
}

// The state

function showHealth() {
  if (state.trouble) showStatus("Cannot save", `${state.trouble}. Mend that file, or move it away`);
  else showStatus(pictureTrouble ? "No picture" : "Saved", pictureTrouble);
}

function tellRendered({ status, path, problems }) {
  const remarks = problems.map(sentence).join(" ");
  if (status === "done") say(`Wrote ${path}. ${remarks}`, remarks ? "caution" : "good");
  if (status === "cancelled") say("Cancelled. Nothing of it was kept.");
  if (status === "failed") say(`The render failed. ${remarks}`, "error");
}

function showRender(render, before) {
  const isRunning = render?.status === "running";
  $("render").hidden = isRunning;
  $("rendering").hidden = !isRunning;
  $("files").textContent = `List: ${state.list}\nRender: ${isRunning ? render.path : state.output}`;
  if (!render) return;
  $("progress").value = render.frames / state.frames;
  $("done").textContent = percent(Math.floor((100 * render.frames) / state.frames) / 100);
  if (render.number !== before?.number || render.status !== before.status) tellRendered(render);
}

function show(answer) {
  const before = state;
  const isFirst = !shots.length;
  state = answer;
  revision = state.revision;
  shots = state.shots ?? shots;
  if (!(Number.isInteger(frame) && frame >= 0 && frame < state.frames)) frame = shots[0].middle;
  const doubtful = shots.filter(({ doubt }) => doubt).length;
  $("clip").textContent = state.clip;
  $("count").textContent = `${shots.length} shot${shots.length > 1 ? "s" : ""}, ${doubtful || "none"} doubtful`;
  $("cards").style.height = `${shots.length * CARD_PIXELS}px`;
  if (isFirst) reveal(chosenIndex());
  showHealth();
  if (before && state.loads > before.loads) say("The list was changed elsewhere, and has been read again.", "caution");
  showRender(state.render, before?.render);
  showShot();
}

// Requests go in turn, so that edits keep their order and no answer is out of date.
function ask(route, body) {
  const answer = asked.then(() => request(route, { query: { revision }, body, seconds: EDIT_SECONDS }));
  asked = answer.catch(() => {});
  return answer;
}

async function act(name, body = {}) {
  chooseModel(false);
  say("");
  try {
    const answer = await ask(name, body);
    show(answer);
    const changed = shots.findLast(({ first }) => first <= answer.changed_at);
    if (changed && changed !== chosen()) goTo(changed.middle);
  } catch (error) {
    complain(error);
  }
}

async function edit(name, values = {}) {
  await act(name, { frame, ...values });
  setTimeout(showShot);  // by then the sliders listen again
}

function goToDoubtful() {
  const doubtful = shots.filter(({ doubt }) => doubt);
  goTo((doubtful.find(({ first }) => first > frame) ?? doubtful[0]).middle);
}

for (const mode of ["auto", "hold", "off"]) onPress($(mode), () => edit("mode", { mode }));
for (const name of ["split", "join"]) onPress($(name), () => edit(name));
for (const name of ["render", "cancel"]) onPress($(name), () => act(name));
for (const name of ["undo", "redo"]) $(name).onclick = () => act(name);
onPress($("like"), () => chooseModel(!isChoosingModel));
onSlide($("scrub"), goTo);
$("earlier").onclick = () => goTo(frame - 1);
$("later").onclick = () => goTo(frame + 1);
$("next").onclick = goToDoubtful;
$("list").onscroll = onresize = () => shots.length && showCards();
onpointerdown = () => (gesture = Math.random());
onkeydown = (event) => {
  const { key } = event;
  if (!event.repeat) gesture = Math.random();
  if (event.defaultPrevented || event.altKey || !state) return;
  if (event.ctrlKey || event.metaKey) {
    const button = { z: event.shiftKey ? "redo" : "undo", y: "redo" }[key.toLowerCase()];
    return button && $(button).click();
  }
  if (ARROWS[key] ? event.target.type === "range" : event.repeat) return;
  if (ARROWS[key]) event.preventDefault();
  if (key === "Escape") chooseModel(false);
  if (ARROWS[key]?.[1]) goTo((shots[chosenIndex() + ARROWS[key][1]] ?? chosen()).middle);
  else if (KEYS[key]) $(KEYS[key]).click();
  else comparison.press(key);
};

enableControls();
repeat(500, async () => {
  try {
    show(await ask("state"));
  } catch (error) {
    state = null;
    showStatus("Disconnected", error.message);
    return enableControls();
  }
  const address = new URL(location);
  address.searchParams.set("frame", frame);  // so that a reload comes back to it
  if (address.href !== location.href) history.replaceState(null, "", address);
});
