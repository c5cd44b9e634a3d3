import { createContext, createElement, useContext, type ReactElement, type ReactNode } from "react";
import type { Typed } from "../../shared/schema.ts";
import type { Store } from "../types.ts";

const Context = createContext<Store | undefined>(undefined);

/**
 * Gives a store to the hooks below it. Make the store once, outside any component.
 *
 * @example
 * <StoreProvider store={store}>
 *   <App />
 * </StoreProvider>
 */
export function StoreProvider<A extends Typed>(props: { store: Store<A>; children?: ReactNode }): ReactElement {
  return createElement(Context.Provider, { value: props.store as unknown as Store }, props.children);
}

/** The provider's store, without an app's types. */
export function useAnyStore(): Store {
  const store = useContext(Context);
  if (!store) throw new Error("Replenish's hooks need a <StoreProvider> above them");
  return store;
}
