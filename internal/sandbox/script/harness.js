// This runs once in each VM, before the user's script. Its value is the function that script.go calls.
// The script shares the VM and can spoil what is here, so the node checks every result again.
(function () {
  "use strict";
  const { parse, stringify, rawJSON } = JSON;
  const mostLines = 100, longestLine = 2000;

  let lines = null; // null while nobody wants them
  function show(value) {
    if (typeof value !== "object" || value === null || value instanceof Error) return String(value);
    try {
      return stringify(value);
    } catch {
      return String(value);
    }
  }
  function log(...values) {
    if (lines !== null && lines.length < mostLines) lines.push(values.map(show).join(" ").slice(0, longestLine));
  }
  globalThis.console = { log, info: log, warn: log, error: log, debug: log };
  Object.defineProperty(BigInt.prototype, "toJSON", { value() { return rawJSON(String(this)); } });
  const globals = Reflect.ownKeys(globalThis).length;

  // Spellings follows the numbers through a run that numbers.go could not recognise afterwards: 1.0 in an array,
  // or 10.50 beside 10.5. A whole number that a double cannot hold needs no following, as it becomes a BigInt.
  class Spellings {
    byKey = new Map(); // the first spelling under each key and value
    byPlace = new Map(); // those that differ from it, by the object or array that held them and their key
    byValue = new Map(); // the first spelling of each value that is no small whole number

    constructor(values) {
      this.values = new Set(values);
    }

    read(text) {
      const spellings = this;
      return parse(text, function (key, value, { source }) {
        if (typeof value !== "number" || !spellings.values.has(value)) return value;
        if (!Number.isSafeInteger(value) && /^-?\d+$/.test(source)) return BigInt(source);
        spellings.note(this, key, value, source);
        return value;
      });
    }

    note(holder, key, value, source) {
      const first = this.byKey.get(`${key}:${value}`);
      if (first === undefined) {
        this.byKey.set(`${key}:${value}`, source);
      } else if (first !== source) {
        this.byPlace.set(holder, (this.byPlace.get(holder) ?? new Map()).set(key, source));
      }
      // A 1 that the script has counted must not become the input's 1.0.
      if (!Number.isSafeInteger(value) && !this.byValue.has(value)) this.byValue.set(value, source);
    }

    of(holder, key, value) {
      const here = this.byPlace.get(holder)?.get(key);
      return Number(here) === value ? here : (this.byKey.get(`${key}:${value}`) ?? this.byValue.get(value));
    }

    write(value) {
      const spellings = this;
      if (this.byKey.size === 0) return stringify(value);
      return stringify(value, function (key, member) {
        const source = typeof member === "number" && spellings.values.has(member) && spellings.of(this, key, member);
        return source ? rawJSON(source) : member;
      });
    }
  }

  let spellings, returned, thrown;

  const steps = {
    // define evaluates the script's top level, which gives every run variables of its own.
    define(script, wantLines) {
      lines = wantLines ? [] : null;
      const handler = script();
      if (typeof handler !== "function") throw "it must define a function named handler, as in: function handler(webhook) { return webhook }";
      return handler;
    },

    // call returns what finish does, or undefined if the handler has returned a promise.
    call(script, wantLines, head, payload, envelope, numbersToFollow) {
      const handler = steps.define(script, wantLines), webhook = parse(head);
      spellings = numbersToFollow ? new Spellings(parse(numbersToFollow)) : null;
      const read = (text) => (spellings ? spellings.read(text) : parse(text));
      webhook.payload = read(payload);
      if (envelope) webhook.event = read(envelope);
      thrown = null;
      returned = handler(webhook);
      if (!(returned instanceof Promise)) return steps.finish();
      thrown = { error: "the promise that handler returned never settles; there are no timers and no network" };
      returned.then((value) => { returned = value; thrown = null; }, (error) => { thrown = { error }; });
      return undefined;
    },

    // finish returns a line with all of the result but its payload, and then the payload.
    finish() {
      const result = returned, written = spellings;
      returned = spellings = null;
      if (thrown) throw thrown.error;
      if (typeof result !== "object" || result === null || Array.isArray(result)) {
        throw `handler must return the object that it was given, and returned ${Array.isArray(result) ? "an array" : result === null ? "null" : typeof result}`;
      }
      if (result.cancel) return '{"cancel":true}\n';
      const body = written ? written.write(result.payload) : stringify(result.payload);
      if (body === undefined) throw "the object that handler returned has no payload; set webhook.payload and return webhook";
      return stringify({ method: result.method, url: result.url, headers: result.headers }) + "\n" + body;
    },

    lines: () => stringify(lines),

    // clean reports whether the script has left no global variable behind. It also needs fresh memory,
    // and so fails under a limit that the VM has passed.
    clean: () => Reflect.ownKeys(globalThis).length === globals && new ArrayBuffer(8192).byteLength > 0,
  };
  return (step, ...args) => steps[step](...args);
})();
