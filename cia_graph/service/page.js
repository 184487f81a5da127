// The map. It asks the server what any client could, by relative URLs, so a proxy may add a prefix.
// Text from the server or the address goes into the page only through textContent.

const element = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const write = (id, text) => { element(id).textContent = text; };
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);

// Asking the server

const PATIENCE_MILLISECONDS = 60_000;

// A failure in words for the user. It has a code if the request was at fault, and not the server.
class Failure extends Error {
  constructor(message, code = null) {
    super(message);
    this.code = code;
  }
}

async function get(url, read = (response) => response.json()) {
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) })
    .catch(() => { throw new Failure("The server does not answer."); });
  // A proxy in between may answer with a page of its own, whatever the status.
  const answer = await (response.ok ? read(response) : response.json()).catch(() => null);
  if (response.ok && answer) return answer;
  if (response.status >= 500 || !answer?.message) throw new Failure("The server could not answer.");
  // The server counts coordinates from 0, and the map its stops from 1.
  const text = answer.message.replace(/coordinate (\d+)/g, (_, index) => `stop ${+index + 1}`)
    .replace(/(\d{4}-\d\d-\d\d)T(\d\d:\d\d)(:00)?/g, "$2 on $1");
  throw new Failure(`${text[0].toUpperCase()}${text.slice(1)}.`, answer.code);
}

const pathOf = (points) => points.map((point) => point.map((axis) => +axis.toFixed(6))).join(";");

// A stop lies on a road, so one that is further from any than this is from another map's address.
const STRAY_METRES = 1000;

function askAbout({ stops, closed }, service, options, profile = "driving") {
  const query = new URLSearchParams({
    continue_straight: false, // A van may turn round at a stop.
    radiuses: stops.map(() => STRAY_METRES).join(";"),
    ...(closed.length && { closed: pathOf(closed) }),
    ...options,
  });
  return get(`${service}/v1/${profile}/${pathOf(stops)}?${query}`);
}

// The map

const DRAG_PIXELS = 6; // A pointer that moves less than this has clicked.
const DOUBLE_CLICK = { milliseconds: 500, pixels: 16 };
const KEY_PIXELS = 20;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_STEP = 1.6;
const LEAST_ZOOM = 0.5;
const MOST_PIXELS_PER_DEGREE = 400_000; // Beyond this, the roads' float32 coordinates show.
const METRES_PER_DEGREE = 111_200;

class Box {
  low = [Infinity, Infinity];
  high = [-Infinity, -Infinity];

  include(point) {
    for (const axis of [0, 1]) {
      this.low[axis] = Math.min(this.low[axis], point[axis]);
      this.high[axis] = Math.max(this.high[axis], point[axis]);
    }
  }

  get middle() {
    return this.low.map((low, axis) => (low + this.high[axis]) / 2);
  }

  scaleToFill(size) {
    return Math.min(...size.map((pixels, axis) => pixels / (this.high[axis] - this.low[axis])));
  }
}

// The network on a canvas, in Mercator's projection. Pixels count from the canvas's middle.
class RoadMap {
  layers = { stops: [], closed: [], line: [], openLine: [], closedLines: [] };
  zoom = 1; // At 1 the network fits, whatever the canvas's size.

  constructor(canvas, degrees, onPick) {
    Object.assign(this, { canvas, onPick });
    this.setRoads(degrees);
    this.listenToPointers();
    this.listenToKeys();
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  setRoads(degrees) {
    this.meridian ??= degrees[0]; // Counting from here keeps a network whole across the date line.
    Object.assign(this, { roads: new Path2D(), box: new Box() });
    for (let i = 0, drawing = false; i < degrees.length; i += 2) {
      if (Number.isNaN(degrees[i])) { drawing = false; continue; }
      const point = this.project([degrees[i], degrees[i + 1]]);
      if (drawing) this.roads.lineTo(...point); else this.roads.moveTo(...point);
      this.box.include(point);
      drawing = true;
    }
    this.look(this.centre ?? this.box.middle);
  }

  get size() {
    return [this.canvas.clientWidth || 1, this.canvas.clientHeight || 1];
  }

  get scale() {
    return this.zoom * 0.92 * this.box.scaleToFill(this.size);
  }

  project([longitude, latitude]) {
    const north = Math.asinh(Math.tan(latitude * Math.PI / 180)) * 180 / Math.PI;
    this.parallel ??= north;
    return [((longitude - this.meridian + 540) % 360) - 180, this.parallel - north];
  }

  degreesAt(pixel) {
    const [x, y] = pixel.map((far, axis) => this.centre[axis] + far / this.scale);
    const latitude = Math.atan(Math.sinh((this.parallel - y) * Math.PI / 180)) * 180 / Math.PI;
    return [((x + this.meridian + 540) % 360) - 180, latitude];
  }

  pixelOf(degrees) {
    const { scale } = this;
    return this.project(degrees).map((at, axis) => (at - this.centre[axis]) * scale);
  }

  metresPerPixel([, latitude]) {
    return METRES_PER_DEGREE * Math.cos(latitude * Math.PI / 180) / this.scale;
  }

  // The middle stays over the network, which so cannot be lost.
  look(centre) {
    this.centre = centre.map((at, axis) => clamp(at, this.box.low[axis], this.box.high[axis]));
    this.draw();
  }

  slide(pixels) {
    this.look(this.centre.map((at, axis) => at - pixels[axis] / this.scale));
  }

  magnify(factor, about = [0, 0]) {
    const { zoom, scale } = this;
    this.zoom = clamp(zoom * factor, LEAST_ZOOM, Math.max(1, zoom * MOST_PIXELS_PER_DEGREE / scale));
    this.slide(about.map((far) => far * (1 - this.zoom / zoom)));
  }

  // Bring these points into view, unless they are there already and can be told apart.
  reveal(points) {
    const box = new Box();
    for (const point of points) box.include(this.project(point));
    const factor = 0.6 * box.scaleToFill(this.size) / this.scale;
    const inSight = (point) => this.pixelOf(point).every((far, axis) => Math.abs(far) < this.size[axis] / 2);
    const resize = Number.isFinite(factor) && (factor < 1 || factor > 4);
    if (points.every(inSight) && !(resize && factor > 1)) return;
    if (resize) this.magnify(factor);
    this.look(box.middle);
  }

  listenToPointers() {
    const { canvas } = this;
    const pixelAt = (event) => [event.offsetX, event.offsetY].map((at, axis) => at - this.size[axis] / 2);
    const pointers = new Map();
    // One pointer is a pinch of no width, so dragging and pinching are the same gesture.
    const grip = () => {
      const [one, other = one] = pointers.values();
      return { middle: one.map((at, axis) => (at + other[axis]) / 2), width: apart(one, other) };
    };
    let dragged = false;
    let lastClick = { pixel: [0, 0], time: -Infinity };

    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      pointers.set(event.pointerId, pixelAt(event));
      dragged = pointers.size > 1;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!pointers.has(event.pointerId)) return;
      dragged ||= apart(pixelAt(event), pointers.get(event.pointerId)) > DRAG_PIXELS;
      if (!dragged) return;
      const before = grip();
      pointers.set(event.pointerId, pixelAt(event));
      const after = grip();
      if (before.width && after.width) this.magnify(after.width / before.width, before.middle);
      this.slide(after.middle.map((at, axis) => at - before.middle[axis]));
    };
    canvas.onpointerup = (event) => {
      if (!pointers.delete(event.pointerId) || dragged) return;
      const click = { pixel: pixelAt(event), time: event.timeStamp };
      const isDouble = click.time - lastClick.time < DOUBLE_CLICK.milliseconds
        && apart(click.pixel, lastClick.pixel) < DOUBLE_CLICK.pixels;
      lastClick = click;
      if (!isDouble) this.onPick(this.degreesAt(click.pixel));
    };
    canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.onwheel = (event) => {
      event.preventDefault();
      // A pinch on a touchpad comes as small turns of the wheel, with Ctrl held.
      this.magnify(Math.exp(-event.deltaY / (event.ctrlKey ? 100 : 500)), pixelAt(event));
    };
  }

  listenToKeys() {
    this.canvas.onkeydown = (event) => {
      const { key } = event;
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (key in ARROWS) this.slide(ARROWS[key].map((way) => way * KEY_PIXELS));
      else if (key === "+" || key === "=") this.magnify(ZOOM_STEP);
      else if (key === "-") this.magnify(1 / ZOOM_STEP);
      else if (key !== "Enter" && key !== " ") return;
      else if (!event.repeat) this.onPick(this.degreesAt([0, 0]));
      event.preventDefault();
    };
  }

  show(layers) {
    Object.assign(this.layers, layers);
    this.draw();
  }

  draw() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.paint());
  }

  paint() {
    const { canvas, scale, layers } = this;
    [canvas.width, canvas.height] = this.size.map((pixels) => pixels * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.translate(canvas.width / 2, canvas.height / 2);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.save();
    pen.scale(scale, scale);
    pen.translate(-this.centre[0], -this.centre[1]);
    // Lines up to one pixel wide are drawn many times faster.
    Object.assign(pen, { strokeStyle: colour("road"), lineWidth: 0.99 / scale / devicePixelRatio });
    pen.stroke(this.roads);
    pen.restore();

    const stroke = (points, strokeStyle, lineWidth, dashes = []) => {
      pen.beginPath();
      for (const point of points) pen.lineTo(...this.pixelOf(point));
      pen.setLineDash(dashes);
      Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "round", lineCap: "round" }).stroke();
    };
    const mark = (point, label, fillStyle, radius) => {
      const [x, y] = this.pixelOf(point);
      pen.beginPath();
      pen.arc(x, y, radius, 0, 2 * Math.PI);
      Object.assign(pen, { fillStyle }).fill();
      Object.assign(pen, { font: "bold 12px sans-serif", textAlign: "center", textBaseline: "middle" });
      Object.assign(pen, { fillStyle: "white" }).fillText(label, x, y + 1);
    };
    stroke(layers.openLine, colour("faint"), 2, [4, 6]);
    stroke(layers.line, "white", 8);
    stroke(layers.line, colour("route"), 4);
    for (const line of layers.closedLines) stroke(line, colour("closed"), 4);
    for (const point of layers.closed) mark(point, "×", colour("closed"), 7);
    layers.stops.forEach((point, index) => mark(point, index + 1, colour("ink"), 11));
  }
}

// Times and figures in words

// Times are on the model's clock. They are handled as UTC, so that the browser's zone stays out.
const instant = (time) => new Date(`${time}Z`);
const later = (time, seconds) => new Date(+instant(time) + 1000 * seconds).toISOString().slice(0, 19);
const weekdayOf = (time, weekday) => instant(time).toLocaleDateString("en", { weekday, timeZone: "UTC" });
const minutes = (seconds) => (seconds / 60).toFixed(seconds < 6000 ? 1 : 0);
const length = (metres) => (metres < 995 ? `${10 * Math.round(metres / 10)} m` : `${(metres / 1000).toFixed(1)} km`);
const percent = (share) => `${+(100 * share).toFixed(1)}%`;

// What the clock shows some seconds after a time, since it may be put forward or back meanwhile.
function clockAfter(time, seconds, timeZone) {
  const shown = (utc) => instant(utc).toLocaleString("sv", { timeZone }).replace(" ", "T"); // As ISO's.
  const corrected = (utc) => later(utc, (instant(time) - instant(shown(utc))) / 1000);
  try {
    return timeZone ? shown(later(corrected(corrected(time)), seconds)) : later(time, seconds);
  } catch {
    return later(time, seconds); // A browser may not know a bare offset, which never changes anyway.
  }
}

function span(lower, upper) {
  if (upper === null) return "with no upper bound";
  return lower ? `between ${minutes(lower)} and ${minutes(upper)} min` : `at most ${minutes(upper)} min`;
}

// Puts the moments of one route into words: on the clock if it has a departure, or else in minutes.
class Timetable {
  constructor({ depart, duration, duration_upper: upper }, timeZone) {
    Object.assign(this, { depart, timeZone });
    const dayAfter = (seconds) => clockAfter(depart, seconds, timeZone).slice(0, 10);
    this.overnight = depart && dayAfter(0) !== dayAfter(Math.floor(upper ?? duration) + 59);
  }

  clock(seconds = 0) {
    const time = clockAfter(this.depart, seconds, this.timeZone);
    return `${this.overnight ? `${weekdayOf(time, "short")} ` : ""}${time.slice(11, 16)}`;
  }

  // The ends are rounded outwards, so as to promise no more than the server did.
  window(lower, upper) {
    if (upper === null) return "with no upper bound";
    const latest = this.clock(Math.floor(upper) + 59);
    return lower ? `between ${this.clock(lower)} and ${latest}` : `by ${latest}`;
  }

  arrival(estimate, { arrival_lower: lower, arrival_upper: upper }) {
    if (!this.depart) return `After ${minutes(estimate)} min, ${span(lower, upper)}`;
    return `About ${this.clock(estimate + 30)}, ${this.window(lower, upper)}`;
  }
}

function instruction({ name, maneuver: { type, modifier, exit } }, stop) {
  const road = (word) => (name ? ` ${word} ${name}` : "");
  if (type === "depart") return `Leave stop ${stop}${road("along")}`;
  if (type === "arrive") return `Arrive at stop ${stop + 1}`;
  if (type === "exit roundabout") return `Leave the roundabout${road("onto")}`;
  if (exit) return `Take exit ${exit} of the roundabout${road("onto")}`;
  if (modifier === "uturn") return `Turn round${road("onto")}`;
  if (!modifier || modifier === "straight") return `Go straight on${road("along")}`;
  const turn = modifier.startsWith("slight") ? modifier.replace("slight", "Bear") : `Turn ${modifier}`;
  return `${turn}${road("onto")}`;
}

// The day's band

const PLOT = { left: 30, right: 324, top: 12, bottom: 138 };

function drawBand(departures, depart, onPick) {
  const svg = element("band");
  const add = (tag, attributes, textContent = "") => {
    const shape = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
    svg.append(Object.assign(shape, { textContent }));
  };
  const highest = Math.max(1, ...departures.map((one) => one.duration_upper ?? one.duration_estimate)) / 60;
  const step = [0.5, 1, 2, 5, 10, 20, 30, 60, 120].find((size) => 5 * size >= highest)
    ?? 60 * Math.ceil(highest / 300);
  const ceiling = step * Math.ceil(highest / step);
  const hours = (time) => (instant(time) - instant(departures[0].depart)) / 3_600_000;
  const x = (hour) => PLOT.left + (PLOT.right - PLOT.left) * hour / 24;
  const y = (value) => PLOT.bottom - (PLOT.bottom - PLOT.top) * value / ceiling;
  const points = (key) => departures.map(
    (one) => `${x(hours(one.depart))},${y(one[key] === null ? ceiling : one[key] / 60)}`);

  svg.replaceChildren();
  for (let value = 0; value <= ceiling; value += step) {
    add("line", { class: "rule", x1: PLOT.left, x2: PLOT.right, y1: y(value), y2: y(value) });
    add("text", { x: PLOT.left - 6, y: y(value) + 4, "text-anchor": "end" }, value);
  }
  for (let hour = 0; hour <= 24; hour += 6) {
    const label = `${String(hour).padStart(2, "0")}:00`;
    add("text", { x: x(hour), y: PLOT.bottom + 16, "text-anchor": "middle" }, label);
  }
  const outline = [...points("duration_upper"), ...points("duration_lower").reverse()];
  add("polygon", { class: "interval", points: outline.join(" ") });
  add("polyline", { class: "estimate", points: points("duration_estimate").join(" ") });
  const chosen = x(hours(depart));
  add("line", { class: "chosen", x1: chosen, x2: chosen, y1: PLOT.top, y2: PLOT.bottom });

  svg.onclick = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const quarter = Math.round(96 * (at.x - PLOT.left) / (PLOT.right - PLOT.left));
    onPick(later(departures[0].depart, 900 * clamp(quarter, 0, 95)).slice(0, 16));
  };
}

// The trip, and its address

// With no `when`, the time is the model's default, which becomes "now" once live readings come.
const NO_TRIP = { stops: [], closed: [], when: null, level: "90" };

let trip = NO_TRIP;
let health;
let map;

function whenOf({ when }) {
  const { model, live } = health;
  if (!model.last) return { kind: null };
  if (when) return when;
  return live ? { kind: "now" } : { kind: "depart", time: `${later(model.last, 86_400).slice(0, 10)}T08:00` };
}

function readPoint(text) {
  const point = text.trim().split(/\s*,\s*|\s+/).map((part) => (part ? Number(part) : NaN));
  return point.length === 2 && Math.abs(point[0]) <= 180 && Math.abs(point[1]) <= 90 ? point : null;
}

// The trip comes after the #, which browsers keep out of their requests for the page.
function addressOf({ stops, closed, when, level }) {
  const parts = { stops: pathOf(stops), closed: pathOf(closed), level: level === NO_TRIP.level ? "" : level };
  if (when) Object.assign(parts, when.kind === "now" ? { depart: "now" } : { [when.kind]: when.time });
  const given = Object.entries(parts).filter(([, text]) => text);
  return `#${given.map((pair) => pair.join("=")).join("&")}`;
}

function readAddress() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const [stops, closed] = ["stops", "closed"].map(
    (name) => (parts.get(name) ? parts.get(name).split(";").map(readPoint) : []));
  if ([...stops, ...closed].includes(null)) return null;
  const kind = ["arrive_by", "depart"].find((name) => parts.has(name));
  const when = parts.get(kind) === "now" ? { kind: "now" } : kind && { kind, time: parts.get(kind) };
  return { stops, closed, when, level: parts.get("level") ?? NO_TRIP.level };
}

// Showing the trip and its answer

const MOVED_METRES = 10;
const streets = new Map(); // The name that the server gave to each place, by its path.

// Rows are used again, so that the focus, or a click under way, outlives a new answer.
function fillList(id, template, items, fill) {
  const list = element(id);
  while (list.children.length > items.length) list.lastElementChild.remove();
  items.forEach((item, index) => fill(
    list.children[index] ?? list.appendChild(element(template).content.firstElementChild.cloneNode(true)),
    item, index));
}

function showPlaces(list) {
  fillList(list, "place", trip[list], (row, point, index) => {
    const title = streets.get(pathOf([point])) || point.map((axis) => axis.toFixed(4)).join(", ");
    row.querySelector(".mark").textContent = list === "stops" ? index + 1 : "×";
    row.querySelector(".title").textContent = list === "stops" ? title : `Closed: ${title}`;
    const button = row.querySelector("button");
    button.title = list === "stops" ? `Remove stop ${index + 1}` : `Open ${title} again`;
    button.setAttribute("aria-label", button.title);
    button.onclick = (event) => {
      // The next row moves under the pointer, and the second half of a double-click would remove it.
      if (event.detail < 2) changePlaces({ [list]: trip[list].filter((_, other) => other !== index) });
    };
  });
}

function showArrivals(texts) {
  element("stops").querySelectorAll(".figures").forEach((cell, index) => { cell.textContent = texts[index] ?? ""; });
}

function showTrip() {
  const { kind, time = "" } = whenOf(trip);
  element("times").hidden = !kind;
  element("time").hidden = kind === "now";
  for (const [id, value] of Object.entries({ kind: kind ?? "", time, level: trip.level })) {
    if (element(id).value !== value) element(id).value = value; // Setting it would interrupt typing.
  }
  element("undo").disabled = !earlierPlaces.length;
  element("clear").disabled = !trip.stops.length && !trip.closed.length;
  ["stops", "closed"].forEach(showPlaces);
  map.show({ stops: trip.stops, closed: trip.closed });
}

function warn(text) {
  Object.assign(element("message"), { textContent: text, className: "warning" });
}

const isClosing = () => element("closing").getAttribute("aria-pressed") === "true";

function showHint() {
  const closing = isClosing();
  const hints = ["Pick where the trip starts.", "Pick where the trip ends."];
  const textContent = closing ? "Pick a road to close." : hints[trip.stops.length] ?? "";
  Object.assign(element("message"), { textContent, className: "" });
  write("add", closing ? "Close road" : "Add stop");
}

// Why the departure, or its traffic, may not be what was expected.
function timingNote({ kind, time }, depart) {
  if (kind !== "depart" || !health.live) return "";
  if (depart.slice(0, 16) !== time.slice(0, 16)) {
    return `${time.slice(11, 16)} is just before the live readings of ${depart.slice(11, 16)}, so the trip leaves then.`;
  }
  const hasPassed = depart.slice(0, 16) < health.live.now.slice(0, 16);
  return hasPassed ? "That time has passed. Trips before the last live readings get the usual traffic." : "";
}

function showAnswer({ routes: [route], waypoints, closed = [], guarantee }, when) {
  const { duration, duration_lower: lower, duration_upper: upper, depart, legs } = route;
  const timetable = new Timetable(route, health.model.timezone);
  const oneSided = when.kind === "arrive_by";
  const [level, misses] = [guarantee.level, 1 - guarantee.level].map(percent);
  write("estimate", `${minutes(duration)} min`);
  write("distance", [length(route.distance), legs.length === 1 && legs[0].summary].filter(Boolean).join(" via "));
  write("interval", oneSided ? `${level} limit: ${span(0, upper)}` : `${level} interval: ${span(lower, upper)}`);
  const arrive = depart && upper !== null ? `, arrive ${timetable.window(oneSided ? 0 : lower, upper)}` : "";
  write("clock", depart ? `Leave ${timetable.clock()}${arrive}` : "");
  write("timing", timingNote(when, depart));
  const doubtful = route.unusual || guarantee.basis === "none" || guarantee.failed_assumptions.length;
  write("doubts", doubtful ? "The data say little about this trip, so its interval may not hold." : "");
  const sides = oneSided
    ? `About ${misses} of trips are later than this limit. The interval of “Leave at” shares its ${misses} with the early ones, so it ends later.`
    : `About ${misses} of trips miss this interval, early or late. “Arrive by” counts only the late ones, so its limit is sooner.`;
  write("sides", depart && upper !== null ? sides : "");
  write("guarantee", guarantee.sentence);

  const arrivals = [depart ? `Leave ${timetable.clock()}` : ""];
  const steps = [];
  const arrival = (estimate, ends) => timetable.arrival(estimate, oneSided ? { ...ends, arrival_lower: 0 } : ends);
  let legStart = 0;
  legs.forEach((leg, index) => {
    let stepStart = legStart;
    for (const step of leg.steps) {
      const facts = [step.distance && length(step.distance), stepStart && arrival(stepStart, step)];
      steps.push([instruction(step, index + 1), facts.filter(Boolean).join(" · ")]);
      stepStart += step.duration;
    }
    legStart += leg.duration;
    arrivals.push(arrival(legStart, leg));
  });
  fillList("steps", "step", steps, (row, texts) => texts.forEach((text, at) => { row.children[at].textContent = text; }));

  for (const [points, named] of [[trip.stops, waypoints], [trip.closed, closed]]) {
    points.forEach((point, index) => streets.set(pathOf([point]), named[index]?.name));
  }
  ["stops", "closed"].forEach(showPlaces);
  // The server takes a stop whose own road is closed to the nearest open one.
  const moves = waypoints.map(({ distance }) => distance >= MOVED_METRES && `Moved ${length(distance)} to an open road`);
  showArrivals(arrivals.map((text, index) => [text, moves[index]].filter(Boolean).join(". ")));
  map.show({
    stops: waypoints.map((waypoint) => waypoint.location),
    line: route.geometry.coordinates,
    closedLines: closed.map((road) => road.coordinates),
  });
  element("result").hidden = element("more").hidden = false;
  element("failure").hidden = true;
}

// `open` is the route that there would be with no road closed.
function showDetour(route, open) {
  map.show({ openLine: open?.geometry.coordinates ?? [] });
  if (!open) return write("detour", "");
  if (pathOf(open.geometry.coordinates) === pathOf(route.geometry.coordinates)) {
    return write("detour", "The route does not need the closed roads.");
  }
  const figures = `${minutes(open.duration)} min and ${length(open.distance)}`;
  write("detour", `Without your closures it is ${figures}, by the dashed line.`);
}

function showNoAnswer(failure = null) {
  element("result").hidden = element("more").hidden = true;
  element("failure").hidden = !failure;
  element("retry").hidden = !failure || Boolean(failure.code);
  write("reason", failure?.message ?? "");
  write("doubts", "");
  write("detour", "");
  showArrivals([]);
  map.show({ line: [], openLine: [], closedLines: [] });
}

// Planning

const waits = { plan: false, picks: 0 };

function showWaits() {
  element("busy").hidden = !waits.plan && !waits.picks;
  element("panel").setAttribute("aria-busy", waits.plan);
}

function optionsOf({ kind, time }) {
  const level = element("level");
  if (!level.validity.valid) throw new Failure(`Choose a level from ${level.min}% to ${level.max}%.`, "Level");
  const alpha = (1 - level.value / 100).toFixed(3);
  if (!kind) return { alpha };
  if (kind === "now") return { alpha, depart: "now" };
  if (!element("time").validity.valid) throw new Failure("Give a whole date and time.", "Time");
  return { alpha, [kind]: time };
}

let asked = 0; // The answer to an earlier question may come after that to a later one.

async function plan() {
  const [mine, when] = [++asked, whenOf(trip)];
  const isLatest = () => mine === asked;
  showTrip();
  waits.plan = true;
  showWaits();
  try {
    const options = optionsOf(when);
    if (trip.stops.length < 2) return showNoAnswer();
    const drawn = { geometries: "geojson", overview: "full" };
    const answer = await askAbout(trip, "route", { ...options, ...drawn, steps: true });
    if (!isLatest()) return;
    const [route] = answer.routes;
    const leaving = { alpha: options.alpha, ...(route.depart && { depart: route.depart }) };
    const open = trip.closed.length ? await askAbout({ ...trip, closed: [] }, "route", { ...leaving, ...drawn }) : null;
    if (!isLatest()) return;
    showAnswer(answer, when);
    showDetour(route, open?.routes[0]);
    element("day").hidden = !route.depart;
    if (route.depart) planDay(leaving, when, isLatest);
  } catch (failure) {
    if (failure.code === "NoSegment") {
      failure.message = `${/^Stop \d+/.exec(failure.message) ?? "A place"} is far from any road of this map.`;
    }
    if (isLatest()) showNoAnswer(failure);
  } finally {
    if (isLatest()) waits.plan = false;
    showWaits();
  }
}

// The band takes longer than the route, which does not wait for it.
async function planDay({ alpha, depart }, { kind }, isLatest) {
  const band = element("band");
  band.setAttribute("aria-busy", true);
  // Under "Arrive by" the band is one-sided, as the answer above it is.
  const request = kind === "arrive_by"
    ? askAbout(trip, "day", { depart }, `p${+(100 - 100 * alpha).toFixed(1)}`)
    : askAbout(trip, "day", { depart, alpha });
  const { departures, code, message } = await request.catch((failure) => failure);
  if (!isLatest()) return;
  band.setAttribute("aria-busy", false);
  band.toggleAttribute("hidden", !departures);
  if (!departures) {
    return write("caption", `No chart of the day. ${code === "TooBig" ? "There are too many stops." : message}`);
  }
  write("caption", `Minutes, by departure on ${weekdayOf(depart, "long")}`);
  drawBand(departures, depart, (time) => change({ when: { kind: "depart", time } }));
}

// Changing the trip

const earlierPlaces = [];

function change(parts) {
  trip = { ...trip, ...parts };
  history.replaceState(null, "", addressOf(trip));
  showHint();
  plan();
}

function changePlaces(parts) {
  earlierPlaces.push({ stops: trip.stops, closed: trip.closed });
  change(parts);
}

// A pick is meant for a road that is within either of these.
const REACH = { metres: 300, pixels: 30 };
const MOST_CLOSED = 20;

// The nearest place on a road, once it is known that adding it to the list will not spoil the trip.
async function usablePlace(list, point, reach) {
  const nearest = await get(`nearest/v1/driving/${pathOf([point])}?radiuses=${Math.ceil(reach)}`).catch((failure) => {
    throw failure.code === "NoSegment" ? new Failure("There is no road near there.") : failure;
  });
  const [{ location, name }] = nearest.waypoints;
  const isSame = (other) => pathOf([other]) === pathOf([location]);
  if (list === "stops" && trip.stops.slice(-1).some(isSame)) throw new Failure("That is the last stop already.");
  if (list === "closed" && trip.closed.some(isSame)) throw new Failure("That road is closed already.");
  if (list === "closed" && trip.closed.length >= MOST_CLOSED) {
    throw new Failure(`At most ${MOST_CLOSED} roads can be closed.`);
  }
  const tried = { ...trip, [list]: [...trip[list], location] };
  // A trip that has no answer anyway is not this place's fault.
  if (tried.stops.length > 1 && element("failure").hidden) {
    await askAbout(tried, "route", { overview: false }).catch((failure) => {
      if (failure.code === "TooBig") throw new Failure("A trip cannot have more stops.");
      if (!["NoRoute", "NoSegment"].includes(failure.code)) return;
      throw new Failure(list === "stops"
        ? `No route leads there from stop ${trip.stops.length}.`
        : "There is no way round that road, so it stays open.");
    });
  }
  streets.set(pathOf([location]), name);
  return location;
}

let picks = Promise.resolve(); // They take turns, so that stops keep the order of the clicks.
let pickRound = 0; // Picks that still wait are given up when the user starts again.

// Resolves to the place that was added, if one was.
function pick(point) {
  const [list, round] = [isClosing() ? "closed" : "stops", pickRound];
  const reach = Math.max(REACH.metres, REACH.pixels * map.metresPerPixel(point));
  waits.picks += 1;
  showWaits();
  picks = picks.then(async () => {
    try {
      const place = await usablePlace(list, point, reach);
      if (round !== pickRound) return null;
      changePlaces({ [list]: [...trip[list], place] });
      return place;
    } catch (failure) {
      if (round === pickRound) warn(failure.message);
      return null;
    } finally {
      waits.picks -= 1;
      showWaits();
    }
  });
  return picks;
}

async function pickTyped() {
  const field = element("point");
  const text = field.value;
  const point = readPoint(text);
  if (!point) {
    const example = map.degreesAt([0, 0]).map((axis) => axis.toFixed(3)).join(", ");
    return warn(`Give a longitude and then a latitude, such as ${example}.`);
  }
  field.select(); // The next place can be typed at once, and this one mended if it is refused.
  const place = await pick(point);
  if (!place) return;
  if (field.value === text) field.value = "";
  map.reveal([...trip.stops, place]);
}

function chooseKind() {
  const kind = element("kind").value;
  if (kind === "now") return change({ when: { kind } });
  // From "now" there is no time to keep, and it is too late to arrive by the present.
  const start = health.live?.now ?? whenOf(NO_TRIP).time;
  change({ when: { kind, time: whenOf(trip).time ?? later(start, kind === "arrive_by" ? 3600 : 0).slice(0, 16) } });
}

function openAddress() {
  const read = readAddress();
  pickRound += 1;
  earlierPlaces.length = 0;
  trip = read ?? NO_TRIP;
  map.reveal(trip.stops);
  if (read) showHint(); else warn("The trip in this address cannot be read. Pick where it starts.");
  plan();
}

function listenToControls() {
  element("question").onsubmit = (event) => event.preventDefault();
  element("typed").onsubmit = (event) => { event.preventDefault(); pickTyped(); };
  element("kind").onchange = chooseKind;
  element("time").onchange = ({ target }) => change({ when: { kind: element("kind").value, time: target.value } });
  element("level").onchange = ({ target }) => change({ level: target.value });
  element("closing").onclick = ({ target }) => { target.setAttribute("aria-pressed", !isClosing()); showHint(); };
  element("retry").onclick = plan;
  element("undo").onclick = () => { pickRound += 1; change(earlierPlaces.pop()); };
  element("clear").onclick = () => { pickRound += 1; changePlaces({ stops: [], closed: [] }); };
  element("closer").onclick = () => map.magnify(ZOOM_STEP);
  element("further").onclick = () => map.magnify(1 / ZOOM_STEP);
  addEventListener("hashchange", openAddress);
}

// Following the server

const HEALTH_MILLISECONDS = 5_000;

const getRoads = async () => new Float32Array(await get("roads", (response) => response.arrayBuffer()));

function showModel() {
  const { model, live, closures, error } = health;
  document.title = `${model.name} · cia-graph`;
  write("name", model.name);
  const records = model.evidence === "journeys" ? "journeys" : "readings";
  write("about", [
    model.last
      ? `${model.days} days of ${records}, up to ${model.last.slice(0, 10)}.`
      : "One average time per link: the interval covers the unmeasured links, but not daily variation.",
    live?.newest ? `The newest live reading is ${Math.round(live.age_seconds / 60)} min old.` : "",
    closures ? `The server has ${closures} closure${closures > 1 ? "s" : ""} of its own.` : "",
    error ? `The server is not up to date: ${error}.` : "",
  ].join(" "));
}

// What an answer rests on. The minute is there for a trip that leaves now, and for a post that only
// corrects earlier readings.
function basisOf({ model, live, closures }) {
  const minute = live?.now.slice(0, 16) ?? (whenOf(trip).kind === "now" && new Date().getMinutes());
  return JSON.stringify([model.loaded, closures, live?.newest, live?.readings, minute]);
}

async function follow() {
  let basis = basisOf(health);
  for (;;) {
    await new Promise((resolve) => { setTimeout(resolve, HEALTH_MILLISECONDS); });
    if (document.hidden) continue;
    try {
      const latest = await get("health");
      if (latest.model.loaded !== health.model.loaded) map.setRoads(await getRoads());
      health = latest;
      showModel();
      if (basis !== basisOf(health)) plan();
      basis = basisOf(health);
    } catch (failure) {
      write("about", `${failure.message} These figures may be out of date.`);
      basis = null;
    }
  }
}

async function start() {
  const [first, roads] = await Promise.all([get("health"), getRoads()]);
  health = first;
  map = new RoadMap(element("map"), roads, (point) => {
    element("panel").scrollTop = 0; // The answer is at the top.
    pick(point);
  });
  showModel();
  listenToControls();
  openAddress();
  follow();
}

write("message", "Loading the map…");
start().catch((failure) => warn(`The map cannot be shown. ${failure.message}`));
