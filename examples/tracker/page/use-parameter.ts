import { useSearchParams } from "wouter";

/** One parameter of the URL's query, as state. A filter kept there is still set when the user comes back. */
export function useParameter(name: string) {
  const [parameters, setParameters] = useSearchParams();
  function set(value: string) {
    const changed = new URLSearchParams(parameters);
    if (value) changed.set(name, value);
    else changed.delete(name);
    setParameters(changed, { replace: true });
  }
  return [parameters.get(name) ?? "", set] as const;
}
