const SEVERITIES = { ERROR: "FEHLER", WARNING: "WARNUNG", NOTICE: "HINWEIS" };

/**
 * Rewrites what PostgreSQL sends as `lc_messages = 'de_DE'` would: an error's severity and message, but not its code.
 * The tests' PostgreSQL is built without translations. Gives the filter for one connection's bytes.
 */
export function inGerman() {
  let pending = Buffer.alloc(0);

  function translate(message: Buffer) {
    if (message.toString("latin1", 0, 1) !== "E") return message;
    const fields = message
      .toString("utf8", 5)
      .split("\0")
      .map((field) => {
        if (field.startsWith("S")) return `S${SEVERITIES[field.slice(1)] ?? field.slice(1)}`;
        return field.startsWith("M") ? "Metwas ist schiefgegangen" : field;
      });
    const translated = Buffer.from(`E....${fields.join("\0")}`);
    translated.writeInt32BE(translated.length - 1, 1);
    return translated;
  }

  // A message is a letter, and then a length that counts itself.
  return (bytes: Buffer) => {
    pending = Buffer.concat([pending, bytes]);
    const whole: Buffer[] = [];
    while (pending.length >= 5 && pending.length > pending.readInt32BE(1)) {
      const length = pending.readInt32BE(1) + 1;
      whole.push(translate(pending.subarray(0, length)));
      pending = pending.subarray(length);
    }
    return Buffer.concat(whole);
  };
}
