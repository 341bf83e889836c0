# Completion for sealpost. In ~/.bashrc: eval "$(sealpost completion bash)"
_sealpost() {
	local word rest
	COMPREPLY=()
	while IFS=$'\t' read -r word rest; do
		COMPREPLY+=("$word")
	done < <("${1/#\~/$HOME}" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _sealpost sealpost
