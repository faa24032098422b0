import { codeOf } from "../../src/common/errors.js";

export interface PassphraseOptions {
  passphraseFile?: string;
  passphraseCommand?: string;
}

export const PASSPHRASE_OFFER = "Passphrase to encrypt the profile (Enter for none)";

const sources = () => import("./passphrases.js");

/** One command's passphrase. Its file or command is used only once it is needed, and then only once. */
export class Unlocking {
  readonly #file: string | undefined;
  readonly #command: string | undefined;
  #known: Promise<string> | undefined;
  #attempting = false;

  constructor({ passphraseFile, passphraseCommand }: PassphraseOptions) {
    this.#file = passphraseFile;
    this.#command = passphraseCommand;
  }

  get given(): boolean {
    return this.#file !== undefined || this.#command !== undefined;
  }

  /** What was given, or typed earlier. */
  async known(): Promise<string | undefined> {
    if (this.#file !== undefined) this.#known ??= sources().then((from) => from.passphraseInFile(this.#file as string));
    if (this.#command !== undefined)
      this.#known ??= sources().then((from) => from.passphraseFromCommand(this.#command as string));
    return this.#known;
  }

  /** For something that is about to be encrypted. Undefined if the user chooses none, or cannot be asked. */
  async choose(question: string): Promise<string | undefined> {
    if (this.given) return this.known();
    const typed = await (await sources()).askNewPassphrase(question);
    if (typed !== undefined) this.#known ??= Promise.resolve(typed);
    return typed;
  }

  /** For something that is encrypted. It prompts only outside `attempt`, as when a profile's owner has left. */
  async forOpening(what: string): Promise<string | undefined> {
    return (await this.known()) ?? (this.#attempting ? undefined : (await sources()).askPassphrase(what));
  }

  /** Runs `work`, and again after a prompt if it wants a passphrase. So no lock is held while someone types. */
  async attempt<T>(what: string, work: () => Promise<T>): Promise<T> {
    this.#attempting = true;
    try {
      return await work();
    } catch (error) {
      if (this.given || codeOf(error) !== "passphrase") throw error;
      return await (await sources()).retryWithPrompt(error, what, (typed) => {
        this.#known = Promise.resolve(typed);
        return work();
      });
    } finally {
      this.#attempting = false;
    }
  }
}
