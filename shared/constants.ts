export const PROTOCOL = 1;

/** The topic that a connection joins first. */
export const STORE_TOPIC = "store:fetch";
