import { z } from "zod";

export const line = z
  .string()
  .trim()
  .max(254)
  .regex(/^\P{Cc}*$/u, "can't hold control characters");

export const username = line
  .toLowerCase()
  .regex(/^(?!\d+$)[a-z\d][\w.-]{0,39}$/, "must be up to 40 letters, digits, . _ or -, and not all digits");

export const password = z.string().min(8, "must be at least 8 characters").max(1000);

export const email = line.toLowerCase().pipe(z.email("is not an e-mail address"));

export const credentials = z.object({ username: line.toLowerCase(), password: z.string().max(1000) });
