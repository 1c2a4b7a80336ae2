// A page needs the elements #status, #notice, #message and #dismiss. One that shows a picture
// also has #stage, #picture, #trouble, #wipe and #pick.
const $ = (id) => document.getElementById(id);
const signed = (value, digits) => `${value > 0 ? "+" : ""}${Number(value.toFixed(digits))}`;
const percent = (value) => `${Math.round(value * 100)}%`;
const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/[^.?]$/, "$&.");
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
const WORDS = {
  kelvin: (value) => `${Math.round(value / 10) * 10} K`,
  tint: (value) => signed(value, 1),
  warmth: (value) => (value ? `${signed(value, 0)} mireds` : "Neutral"),
  strength: percent,
  smoothing: (value) => `${value.toFixed(1)} s`,
};

// Requests

// Its message is fit for a person. `status` is 0 if no answer came.
class Failure extends Error {
  constructor(message, status) {
    super(sentence(message));
    this.status = status;
  }
}

// A POST if there is a body. It gives JSON, or a blob for anything else. With a `signal`, it
// waits until that aborts it.
async function request(route, { query = {}, body, seconds = 5, signal } = {}) {
  const token = new URLSearchParams(location.search).get("token");
  let response;
  let answer;
  try {
    response = await fetch(`api/${route}?${new URLSearchParams(query)}`, {
      headers: { Authorization: `Bearer ${token}` },
      signal: signal ?? AbortSignal.timeout(1000 * seconds),
      ...(body && { method: "POST", body: JSON.stringify(body) }),
    });
    const isJson = response.headers.get("Content-Type")?.includes("json");
    answer = await (isJson ? response.json() : response.blob());
  } catch {
    throw new Failure("no answer: streamcc has stopped, or cannot be reached", 0);
  }
  if (!response.ok) throw new Failure(answer.error ?? "that went wrong in streamcc", response.status);
  return answer;
}

// The next request waits for the last, so a slow link gets fewer pictures, and never old ones.
async function repeat(milliseconds, work) {
  for (;;) {
    const turn = pause(milliseconds);
    if (!document.hidden) await work().catch(() => pause(500));
    await turn;
  }
}

// Messages

const READING_MILLISECONDS = 4000;
let failure = null;  // the one on show, and since when

// `tone` is "", "good", "caution" or "error".
function say(text, tone = "") {
  failure = null;
  $("message").textContent = text;
  $("notice").className = tone;
  $("notice").classList.toggle("open", Boolean(text));
}

function complain(error) {
  say(error.message, "error");
  failure = { isUnanswered: !error.status, since: performance.now() };
}

// With no `trouble`, all is well, and a complaint about the earlier trouble is taken back.
function showStatus(word, trouble) {
  const hasRecovered = $("status").classList.contains("troubled");
  const wasPassing = failure?.isUnanswered && performance.now() - failure.since > READING_MILLISECONDS;
  if (failure && !trouble && (hasRecovered || wasPassing)) say("");
  if ($("status").textContent !== word) $("status").textContent = word;
  $("status").className = trouble ? "troubled" : "live";
  $("trouble").textContent = trouble ? sentence(trouble) : "";
  $("trouble").hidden = !trouble;
}

$("dismiss").onclick = () => say("");

// Controls

// The second click of a double click does nothing.
function onPress(button, work) {
  button.onclick = (event) => event.detail > 1 || work();
}

const GESTURE_PIXELS = 10;  // that a finger moves before its direction is clear

// Browsers move a slider as soon as a finger lands on it, even one that goes on to scroll.
function onSlide(slider, work) {
  let touch = null;
  const begin = ({ targetTouches: [{ clientX, clientY }] }) => {
    touch = { x: clientX, y: clientY, value: slider.value, wanted: null, isSliding: null };
  };
  const move = ({ targetTouches: [{ clientX, clientY }] }) => {
    const across = Math.abs(clientX - touch.x);
    const down = Math.abs(clientY - touch.y);
    if (Math.max(across, down) > GESTURE_PIXELS) touch.isSliding ??= across > 2 * down;
  };
  slider.addEventListener("touchstart", begin, { passive: true });
  slider.addEventListener("touchmove", move, { passive: true });
  slider.ontouchend = slider.ontouchcancel = (event) => {
    if (event.targetTouches.length) return;
    // A touch that only stops a gliding page cannot be cancelled.
    const isTap = event.type === "touchend" && event.cancelable && touch.isSliding === null;
    if (isTap && touch.wanted !== null) {
      slider.value = touch.wanted;
      work(slider.valueAsNumber);
    }
    touch = null;
  };
  slider.oninput = () => {
    if (!touch || touch.isSliding) return work(slider.valueAsNumber);
    touch.wanted = slider.value;
    slider.value = touch.value;
  };
}

// The sliders of the settings in DECLARED. One change is on its way at a time, and the last
// always arrives. `send` takes the changed values and returns a promise.
class Sliders {
  #pending = {};
  #isSending = false;
  #send;

  constructor(send) {
    this.#send = send;
    for (const [name, { low, high, help }] of Object.entries(DECLARED)) {
      const slider = $(name);  // it spans the usual part of the setting's range
      slider.min = Math.max(slider.min, low);
      slider.max = Math.min(slider.max, high);
      slider.title = help;
      onSlide(slider, (value) => this.#change(name, value));
    }
  }

  show(valueOf) {
    if (this.#isSending) return;
    for (const name of Object.keys(DECLARED)) this.#showOne(name, valueOf(name));
  }

  // For when the sliders come to stand for something else.
  dropPending() {
    this.#pending = {};
  }

  #showOne(name, value) {
    const text = WORDS[name](value);
    $(name).value = value;
    $(name).setAttribute("aria-valuetext", text);
    document.querySelector(`output[for=${name}]`).textContent = text;
  }

  async #change(name, value) {
    this.#pending[name] = value;
    this.#showOne(name, value);
    if (this.#isSending) return;
    this.#isSending = true;
    while (Object.keys(this.#pending).length) {
      const values = this.#pending;
      this.#pending = {};
      await this.#send(values);
    }
    this.#isSending = false;
  }
}

// The picture

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ARROW_STEP = 1 / 40;  // of the picture, which is the size of a gray spot
const clip = (value) => Math.min(Math.max(value, 0), 1);

// Before and after with a wipe between them. `picked` gets a gray spot's x and y, from 0 to 1.
class Comparison {
  #canvas = $("picture");
  #frame = null;
  #spot = null;
  #picked;
  #marks = [];  // a button and a point for each gray spot

  constructor(picked) {
    this.#picked = picked;
    const canvas = this.#canvas;
    const pointOf = ({ offsetX, offsetY }) => ({
      x: clip(offsetX / canvas.clientWidth),
      y: clip(offsetY / canvas.clientHeight),
    });
    const wipeTo = (event) => this.#wipe(100 * pointOf(event).x);
    canvas.onclick = (event) => (this.#spot ? this.#pickAt(pointOf(event)) : wipeTo(event));
    canvas.onpointermove = (event) => event.buttons && !this.#spot && wipeTo(event);
    canvas.onkeydown = (event) => this.#steer(event);
    onSlide($("wipe"), () => this.#draw());
    onPress($("pick"), () => this.pick(!this.#spot));
  }

  // A bitmap with before on the left and after on the right, or null for none.
  show(frame) {
    this.#frame?.close();
    this.#frame = frame;
    this.#draw();
  }

  // Starts or ends the picking of a gray spot.
  pick(isOn) {
    if (isOn === Boolean(this.#spot) || (isOn && $("pick").disabled)) return;
    this.#spot = isOn ? { x: 0.5, y: 0.5 } : null;
    $("pick").setAttribute("aria-pressed", isOn);
    this.#canvas.classList.toggle("picking", isOn);
    say(isOn ? "Click something gray or white, or use the arrow keys and Enter." : "");
    if (isOn) {
      this.#canvas.focus({ preventScroll: true });
      this.#canvas.scrollIntoView({ block: "nearest" });
    }
    this.#draw();
  }

  // Shows the gray spots that were picked. `removed` is told the index of one that is pressed.
  mark(points, removed) {
    if (JSON.stringify(points) === JSON.stringify(this.#marks.map(({ point }) => point))) return;
    for (const { button } of this.#marks) button.remove();
    this.#marks = points.map((point, index) => {
      const button = Object.assign(document.createElement("button"), { className: "mark", textContent: "×" });
      button.title = button.ariaLabel = `Remove gray spot ${index + 1}`;
      onPress(button, () => removed(index));
      $("stage").append(button);
      return { button, point };
    });
    this.#draw();
  }

  press(key) {
    if (key === "g" || key === "Escape") this.pick(key === "g" && !this.#spot);
    if (key === "b") this.#wipe($("wipe").value === "100" ? 0 : 100);
  }

  #pickAt(point) {
    this.pick(false);
    this.#picked(point);
  }

  #steer(event) {
    const step = ARROWS[event.key];
    if (!this.#spot || !(step || event.key === "Enter")) return;
    event.preventDefault();
    if (!step) return this.#pickAt(this.#spot);
    const { x, y } = this.#spot;
    this.#spot = { x: clip(x + step[0] * ARROW_STEP), y: clip(y + step[1] * ARROW_STEP) };
    this.#draw();
  }

  #wipe(position) {
    $("wipe").value = position;
    this.#draw();
  }

  #draw() {
    const canvas = this.#canvas;
    const frame = this.#frame;
    const pen = canvas.getContext("2d");
    if (!frame) return pen.clearRect(0, 0, canvas.width, canvas.height);
    const width = frame.width / 2;
    const height = frame.height;
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const tallest = Math.min(0.62 * innerHeight, 720);  // as in the style sheet
    canvas.classList.toggle("wide", ($("stage").clientWidth * height) / width <= tallest);

    for (const { button, point } of this.#marks) {
      button.style.left = `${canvas.offsetLeft + point.x * canvas.clientWidth}px`;
      button.style.top = `${canvas.offsetTop + point.y * canvas.clientHeight}px`;
    }

    const edge = Math.round((width * $("wipe").value) / 100);
    pen.drawImage(frame, width, 0, width, height, 0, 0, width, height);
    if (edge) pen.drawImage(frame, 0, 0, edge, height, 0, 0, edge, height);

    const unit = width / canvas.clientWidth;  // one pixel of the page
    pen.fillStyle = pen.strokeStyle = "#fff";
    pen.lineWidth = 2 * unit;
    if (edge && edge < width) pen.fillRect(edge - unit, 0, 2 * unit, height);
    if (!this.#spot) return;
    pen.strokeRect(this.#spot.x * width - 9 * unit, this.#spot.y * height - 9 * unit, 18 * unit, 18 * unit);
  }
}

