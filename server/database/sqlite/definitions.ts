// SQLite tells a column's collation, and a generated column's expression, only in the text of its CREATE TABLE.

const TOKEN =
  /--[^\n]*|\/\*.*?(?:\*\/|$)|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\[[^\]]*\]|[\w$\u0080-\uffff]+|\S/gs;

interface Definition {
  collation: string | undefined;
  /** Every word of the expression that generates the column, unquoted. */
  expression: string[];
}

/** SQLite ignores the case of ASCII letters in names. */
export const fold = (name: string): string => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

function unquote(token: string): string {
  const [mark = ""] = token;
  if (mark === "[") return token.slice(1, -1);
  return "'\"`".includes(mark) ? token.slice(1, -1).replaceAll(mark + mark, mark) : token;
}

/** One for each column in order, and then one for each of the table's constraints. */
export function parseDefinitions(createTable: string): Definition[] {
  const definitions: Definition[] = [];
  let depth = 0;
  let keyword = "";
  for (const [token] of createTable.matchAll(TOKEN)) {
    if (token.startsWith("--") || token.startsWith("/*")) continue;
    if ((token === "(" && depth === 0) || (token === "," && depth === 1))
      definitions.push({ collation: undefined, expression: [] });
    const current = definitions.at(-1)!;
    if (token === "(") depth++;
    else if (token === ")") depth--;
    else if (depth > 1 && keyword === "AS") current.expression.push(unquote(token));
    else if (depth === 1) {
      if (keyword === "COLLATE") current.collation = unquote(token).toUpperCase();
      keyword = token.toUpperCase();
    }
  }
  return definitions;
}
