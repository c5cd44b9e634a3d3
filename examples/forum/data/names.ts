// Slugs and usernames. Neither is ever all digits, which a finder would take for an id.

export function slugOf(title: string) {
  const words = title
    .normalize("NFKC")
    .toLowerCase()
    .match(/[\p{L}\p{M}\p{N}]+/gu);
  const slug = words?.slice(0, 12).join("-") ?? "untitled";
  return /^\d+$/.test(slug) ? `no-${slug}` : slug;
}

export function usernameOf(name: string) {
  const words = name
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .toLowerCase()
    .match(/[a-z\d]+/g);
  const username = words?.join("-").slice(0, 32) ?? "";
  return /^\d*$/.test(username) ? `user${username}` : username;
}

/** The first of `stem`, `stem-2`, `stem-3`, … that is not taken. */
export async function firstFree(stem: string, taken: (name: string) => boolean | Promise<boolean>) {
  for (let n = 1; ; n++) {
    const name = n === 1 ? stem : `${stem}-${n}`;
    if (!(await taken(name))) return name;
  }
}
