import type { SendMailOptions } from "nodemailer";
import { newSignInLink } from "../accounts/links.ts";
import { readableThread } from "../app/mutations/rights.ts";
import { bodyHtml } from "../app/render.ts";
import type { Forum } from "../context.ts";
import { Post, User } from "../data/entities.ts";
import type { Mail } from "../data/internal.ts";
import { markdown } from "../markdown.ts";
import { unsubscribeToken } from "./unsubscribe.ts";

const { escapeHtml } = markdown.utils;
const anchor = (href: string, text: string) => `<a href="${escapeHtml(href)}">${text}</a>`;

async function signInMail(forum: Forum, user: User): Promise<SendMailOptions> {
  const link = await newSignInLink(forum, user.id);
  const action = user.email_confirmed ? "Sign in to the forum" : "Confirm your address and sign in to the forum";
  const notes =
    "The link works once, for ten minutes. If you did not ask for it, ignore this mail." +
    (user.email_confirmed
      ? ""
      : " Open it in the browser where you signed up, or you will have to choose a new password.");
  return {
    subject: action,
    text: `${action}:\n\n${link}\n\n${notes}\n`,
    html: `<p>${anchor(link, action)}</p><p>${notes}</p>`,
  };
}

async function postMail(forum: Forum, user: User, id: number): Promise<SendMailOptions | undefined> {
  const { read, publicUrl } = forum;
  const post = await read.findOne(Post, { where: { id }, relations: { user: true } });
  // The mail may have waited, and its reader lost the right or the wish meanwhile.
  const thread =
    post && user.wants_mail && (await readableThread({ db: read, viewer: { id: user.id } }, post.thread_id));
  if (!thread) return undefined;
  const link = `${publicUrl}/t/${encodeURIComponent(thread.slug)}#post-${post.id}`;
  const token = unsubscribeToken(forum, user.id);
  const unsubscribe = `${publicUrl}/unsubscribe#${token}`;
  const heading = `${post.user.name} posted in ${thread.title}`;
  return {
    subject: `Re: ${thread.title}`,
    text: `${heading}:\n\n${post.body}\n\nRead and reply: ${link}\nUnsubscribe: ${unsubscribe}\n`,
    html: `<p>${escapeHtml(heading)}:</p>${bodyHtml(post)}<hr><p>${anchor(link, "Read and reply")} · ${anchor(unsubscribe, "Unsubscribe")}</p>`,
    headers: {
      "List-Unsubscribe": `<${publicUrl}/api/unsubscribe/${token}>`,
      "List-Unsubscribe-Post": "List-Unsubscribe=One-Click",
    },
  };
}

export async function compose(forum: Forum, { user_id, post_id }: Mail) {
  const user = await forum.read.findOneBy(User, { id: user_id });
  if (!user?.email) return undefined;
  const message = await (post_id === null ? signInMail(forum, user) : postMail(forum, user, post_id));
  return message && { ...message, to: { name: "", address: user.email } };
}
