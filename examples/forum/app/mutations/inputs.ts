import { z } from "zod";

export const id = z.int32().positive();

export const text = (max: number) =>
  z
    .string()
    .max(max, `is longer than ${max} characters`)
    .regex(/\S/, "can't be blank")
    .refine((value) => !value.includes("\0"), "can't hold a NUL character");

export const title = text(200).trim();
export const body = text(50_000);
