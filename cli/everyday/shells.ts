// Each script only asks `waypost __complete`, so it never goes out of date. The answer is a candidate a line, with a tab
// before its description, or the one line ":files". A candidate may be a contact's own choice of nick, and stays text.
import { print } from "../output.js";

const SCRIPTS = {
  bash: `_waypost() {
  local line
  COMPREPLY=()
  while IFS= read -r line; do
    if [[ $line == :files ]]; then
      compopt -o default 2>/dev/null
    else
      printf -v line %q "\${line%%$'\\t'*}"
      COMPREPLY+=("$line")
    fi
  done < <(waypost __complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null </dev/null)
}
complete -F _waypost waypost`,

  zsh: `#compdef waypost
_waypost() {
  local line
  local -a names shown
  compset -P 1 '--*='
  for line in \${(f)"$(waypost __complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null </dev/null)"}; do
    if [[ $line == :files ]]; then
      _files
      return
    fi
    names+=("\${line%%$'\\t'*}")
    shown+=("\${line/$'\\t'/  -- }")
  done
  compadd -l -d shown -a names
}
if [[ $funcstack[1] == _waypost ]]; then _waypost "$@"; else compdef _waypost waypost; fi`,

  fish: `function __waypost_complete
    set -l current (commandline -ct)
    set -l option (string match -r -- '^--[a-z-]+=' "$current")
    for line in (waypost __complete -- (commandline -opc)[2..] "$current" 2>/dev/null </dev/null)
        if test "$line" = :files
            printf '%s\\n' "$option"(__fish_complete_path (string replace -r -- '^--[a-z-]+=' '' "$current"))
        else
            printf '%s\\n' "$option$line"
        end
    end
end
complete -c waypost -f -a '(__waypost_complete)'`,
};

export const printScript = (shell: keyof typeof SCRIPTS): Promise<void> => print([SCRIPTS[shell]]);
