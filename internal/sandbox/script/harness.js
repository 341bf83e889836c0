// This runs once in each VM, before the user's script. Its value is the function that script.go calls.
// The script shares the VM and can spoil what is here, so the node checks every result again.
(function () {
  "use strict";
  const { parse, stringify, rawJSON } = JSON;
  const mostLines = 100, longestLine = 2000;

  let lines = null; // null while nobody wants them
  function show(value) {
    if (typeof value !== "object" || value === null || value instanceof Error || value instanceof Number) return String(value);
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

  // Exact is a number that a double cannot hold, and that is not written as a whole number. It computes as
  // the nearest double, and prints as it came.
  class Exact extends Number {
    #source;
    constructor(source) {
      super(source);
      this.#source = source;
    }
    toString(radix) { return radix === undefined ? this.#source : super.toString(radix); }
    toJSON() { return rawJSON(this.#source); }
  }

  // Spellings does for one run what numbers.go cannot. It keeps the numbers exact that a double cannot hold,
  // and follows those through the script that the input spells in several ways, such as 10.50 beside 10.5.
  class Spellings {
    byName = new Map(); // the first spelling of each value under each key
    byPlace = new Map(); // those that differ from it, by the object or array that held them and their key

    constructor([exact, followed]) {
      this.exact = new Set(exact);
      this.followed = new Set(followed);
    }

    static name(holder, key, value) {
      return `${Array.isArray(holder) ? "" : key}:${Object.is(value, -0) ? "-0" : value}`;
    }

    read(text) {
      const spellings = this;
      return parse(text, function (key, value, { source }) {
        if (typeof value !== "number") return value;
        if (spellings.exact.has(source)) {
          if (/^-?\d+$/.test(source)) return BigInt(source);
          return String(value) === source ? value : new Exact(source);
        }
        if (spellings.followed.has(value)) spellings.note(this, key, value, source);
        return value;
      });
    }

    note(holder, key, value, source) {
      const name = Spellings.name(holder, key, value), first = this.byName.get(name);
      if (first === undefined) {
        this.byName.set(name, source);
      } else if (first !== source) {
        this.byPlace.set(holder, (this.byPlace.get(holder) ?? new Map()).set(key, source));
      }
    }

    of(holder, key, value) {
      const here = this.byPlace.get(holder)?.get(key);
      return Object.is(Number(here), value) ? here : this.byName.get(Spellings.name(holder, key, value));
    }

    write(value) {
      const spellings = this;
      if (this.followed.size === 0) return stringify(value);
      return stringify(value, function (key, member) {
        const source = typeof member === "number" && spellings.followed.has(member) && spellings.of(this, key, member);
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
    call(script, wantLines, head, payload, envelope, unusualNumbers) {
      const handler = steps.define(script, wantLines), webhook = parse(head);
      spellings = unusualNumbers ? new Spellings(parse(unusualNumbers)) : null;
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
