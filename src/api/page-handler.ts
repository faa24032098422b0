import type { PageRequest } from "../client/pages/host.js";
import { codeOf, messageOf, usage } from "../common/errors.js";
import type { Handle } from "./handle.js";
import type { ParamsOf } from "./table.js";

export type { PageRequest };

export interface PageAnswer {
  /** HTTP-style; 200 by default. */
  status?: number;
  /** Markdown, or the bytes of a file. */
  body?: string | Uint8Array;
  /** Further pages of Markdown by path, which the contact then opens without asking. */
  bundle?: Record<string, string>;
}

type Answer = string | Uint8Array | PageAnswer | undefined;

/** Undefined is a 404. If it throws, the contact gets a bare 500, and the reason becomes a `warning` event. */
export type PageHandler = (request: PageRequest) => Answer | Promise<Answer>;

function replyParams(answer: Answer) {
  const { status, body, bundle }: PageAnswer =
    typeof answer === "string" || answer instanceof Uint8Array ? { body: answer } : (answer ?? {});
  return {
    status,
    bundle,
    ...(body instanceof Uint8Array ? { base64: Buffer.from(body).toString("base64") } : { text: body }),
  };
}

/** Makes a call that is safe to repeat, and again if the profile's owner died during it. */
async function despiteCrashes<T>(handle: Handle, call: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (codeOf(error) !== "closed") throw error;
      // This throws in turn if it is our own handle that is closed.
      await handle.call("event.latest", {});
    }
  }
}

async function answer(handle: Handle, handler: PageHandler, asked: PageRequest): Promise<void> {
  const reply = (params: Omit<ParamsOf<"page.reply">, "request">) =>
    despiteCrashes(handle, () => handle.call("page.reply", { request: asked.request, ...params }));
  try {
    await reply(replyParams(await handler(asked)));
  } catch (error) {
    // If this fails too, the request has expired, or the profile is closed and the next handler gets it.
    await reply({ error: messageOf(error) }).catch(() => {});
  }
}

/**
 * Answers contacts' requests for pages, several at once, whichever process owns the profile. Resolves when the signal
 * aborts or the profile closes, once the answers under way are done. A request that a crash left open comes again.
 */
export async function servePages(
  handle: Handle,
  handler: PageHandler,
  { signal }: { signal?: AbortSignal } = {},
): Promise<void> {
  if (typeof handler !== "function") throw usage("servePages takes a function that answers a request");
  const underWay = new Set<Promise<unknown>>();
  try {
    for (let after = 0; !signal?.aborted; ) {
      for (const request of await despiteCrashes(handle, () => handle.call("page.next", { after }, { signal }))) {
        after = request.request;
        const done: Promise<unknown> = answer(handle, handler, request).then(() => underWay.delete(done));
        underWay.add(done);
      }
    }
  } catch (error) {
    if (!signal?.aborted && codeOf(error) !== "closed") throw error;
  } finally {
    await Promise.all(underWay);
  }
}
