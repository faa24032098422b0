import { open } from "waypost";

const waypost = await open();
await waypost.servePages(({ nick, path }) => (path === "hello.md" ? `# Hello, ${nick}` : undefined));
