import { Link, useLocation, useSearchParams } from "wouter";

export function usePage() {
  const page = Number(useSearchParams()[0].get("page"));
  return Number.isSafeInteger(page) && page > 0 ? page : 1;
}

export function Pager({ last = 0 }: { last?: number }) {
  const [path] = useLocation();
  const [search] = useSearchParams();
  const page = usePage();
  if (last <= 1 && page === 1) return null;
  const to = (target: number, text: string) => (
    <Link
      className="button"
      onClick={() => scrollTo(0, 0)}
      href={`${path}?${new URLSearchParams({ ...Object.fromEntries(search), page: String(target) })}`}
    >
      {text}
    </Link>
  );
  return (
    <nav className="pager" aria-label="Pages">
      <span>{page > 1 && to(Math.max(1, Math.min(page - 1, last)), "Previous")}</span>
      <span className="muted">
        Page {page} of {Math.max(last, 1)}
      </span>
      <span>{page < last && to(page + 1, "Next")}</span>
    </nav>
  );
}
