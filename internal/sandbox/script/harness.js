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

  // Spellings remembers how the input wrote the numbers that JavaScript would write differently, such as
  // 10.50. A whole number that a double cannot hold needs no entry: it becomes a BigInt.
  class Spellings {
    byPlace = new Map(); // by the object or array that held the number, and then by its key
    byValue = new Map(); // by the number, and then by its key; null where the input has several spellings

    read(text) {
      const spellings = this;
      return parse(text, function (key, value, { source }) {
        if (typeof value !== "number") return value;
        if (!Number.isSafeInteger(value) && /^-?\d+$/.test(source)) return BigInt(source);
        spellings.note(this, key, value, source);
        return value;
      });
    }

    note(holder, key, value, source) {
      const keys = entry(this.byValue, value);
      for (const under of [key, null]) keys.set(under, !keys.has(under) || keys.get(under) === source ? source : null);
      if (source !== String(value)) entry(this.byPlace, holder).set(key, source);
    }

    // A number that has moved is known by its key and its value. Under a new key only a fraction or a
    // huge number is known, because a 1 that the script has counted must not become the input's 1.0.
    of(holder, key, value) {
      const here = this.byPlace.get(holder)?.get(key), keys = this.byValue.get(value);
      if (here !== undefined && Number(here) === value) return here;
      return keys?.get(key) ?? (Number.isSafeInteger(value) ? null : keys?.get(null));
    }

    write(value) {
      const spellings = this;
      return stringify(value, function (key, member) {
        const source = typeof member === "number" && spellings.of(this, key, member);
        return source ? rawJSON(source) : member;
      });
    }
  }

  function entry(map, key) {
    if (!map.has(key)) map.set(key, new Map());
    return map.get(key);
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
      spellings = unusualNumbers ? new Spellings() : null;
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
