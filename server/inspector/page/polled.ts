import { useEffect, useState } from "react";

const POLL_MS = 1000;

async function load<T>(path: string, token: string): Promise<T | undefined> {
  const response = await fetch(path, { headers: token ? { authorization: `Bearer ${token}` } : {} });
  return response.ok ? ((await response.json()) as T) : undefined;
}

/** The JSON at a path, read every second. It is undefined while that fails, and with no path. */
export function usePolled<T>(path: string | undefined, token: string): T | undefined {
  const [value, setValue] = useState<T>();
  useEffect(() => {
    if (path === undefined) return undefined;
    let timer: number | undefined;
    let wanted = true;
    const poll = async () => {
      const loaded = await load<T>(path, token).catch(() => undefined);
      if (!wanted) return;
      setValue(loaded);
      timer = window.setTimeout(() => void poll(), POLL_MS);
    };
    void poll();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [path, token]);
  return path === undefined ? undefined : value;
}
