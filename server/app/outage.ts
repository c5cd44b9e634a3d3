// Token libraries refuse a token by throwing, and so does whatever the app calls when that is down. This tells them apart.

const CODES = [
  // Node's sockets and name look-ups, and its fetch.
  /^E(CONN(REFUSED|RESET|ABORTED)|TIMEDOUT|PIPE|NOTFOUND|AI_AGAIN|(HOST|NET)(UNREACH|DOWN)|ADDRNOTAVAIL|[MN]FILE)$/,
  /^(UND_ERR_(SOCKET|\w+_TIMEOUT)|ERR_NETWORK|ERR_JWKS_(TIMEOUT|INVALID))$/,
  // PostgreSQL: connections, resources, shutdown and timeouts, I/O, conflicts, locks.
  /^((08|53|57|58)[\dP]\d\d|40001|40P01|55P03)$/,
  /^SQLITE_(BUSY|LOCKED|IOERR|CANTOPEN|FULL)/,
  // Prisma, MySQL and postgres.js.
  /^(P100[128]|P1017|P2024|PROTOCOL_CONNECTION_LOST|ER_CON_COUNT_ERROR|CONNECT(ION)?_(CLOSED|ENDED|DESTROYED|TIMEOUT))$/,
];

const NAMES =
  /Timeout|^AbortError$|Connection\w*Error$|Network|RetryableFetch|ServerSelection|MaxRetries|ClientOffline|ClientInitialization/;

/** For errors that have no code. Each is matched from the start, as the rest of a message may quote the token. */
const MESSAGES =
  /^(fetch failed|Connection terminated|Connection is closed|timeout exceeded when trying to connect|Query read timeout|Client has encountered a connection error|Expected 200 OK from the JSON Web Key Set)/;

const MOST_CAUSES = 5;

interface ErrorFields {
  name?: unknown;
  code?: unknown;
  message?: unknown;
  status?: unknown;
  statusCode?: unknown;
  response?: { status?: unknown; statusCode?: unknown };
  cause?: unknown;
  driverError?: unknown;
  errors?: unknown;
}

/** The code, name or HTTP status by which an error, or one of its causes, shows that a database or service is down. */
export function signOfOutage(error: unknown, depth = 0): string | undefined {
  if (typeof error !== "object" || error === null || depth > MOST_CAUSES) return undefined;
  const { name, code, message, status, statusCode, response, cause, driverError, errors } = error as ErrorFields;
  if (typeof code === "string" && CODES.some((pattern) => pattern.test(code))) return code;
  if (typeof name === "string" && NAMES.test(name)) return name;
  const http = status ?? statusCode ?? response?.status ?? response?.statusCode;
  if (typeof http === "number" && (http >= 500 || http === 429 || http === 408)) return `HTTP ${http}`;
  for (const inner of [cause, driverError, ...(Array.isArray(errors) ? (errors as unknown[]) : [])]) {
    const sign = signOfOutage(inner, depth + 1);
    if (sign) return sign;
  }
  return typeof message === "string" ? MESSAGES.exec(message)?.[0] : undefined;
}
