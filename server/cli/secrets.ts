/** Found anywhere in a name, with its separators taken out. */
const PARTS =
  /passw(or)?d|pass(phrase|code|hash|key)|secret(?!ar)|credential|(api|private|access|signing|encryption|auth|session|license|activation|reset|recovery)key|(access|refresh|auth|api|session|reset)token|(recovery|backup|reset|verification|security)code|(creditcard|card|socialsecurity)(number|num|no)|securitystamp|pwhash/;

/** Found as a word of a name. */
const WORDS = /^(pass|pw|pwd|pin|tokens?|salt|hash|hashed|digest|jwt|[th]?otp|ssn|cvv|cvc)$/;

/** A last word that makes the column a fact about a secret, as in `password_changed_at`. */
const ABOUT = /^(id|at|on|date|count)$/;

export function suggestsSecret(column: string): boolean {
  const words = (column.match(/[A-Z]+(?![a-z])|[A-Z]?[a-z]+/g) ?? []).map((word) => word.toLowerCase());
  if (ABOUT.test(words.at(-1) ?? "")) return false;
  return PARTS.test(words.join("")) || words.some((word) => WORDS.test(word));
}
