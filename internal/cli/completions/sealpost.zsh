#compdef sealpost
# Completion for sealpost. In ~/.zshrc, after compinit: eval "$(sealpost completion zsh)"
_sealpost() {
	local -a offers
	offers=(${(f)"$(${~words[1]} __complete "${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
	if (($#offers)); then
		offers=("${(@)offers/$'\t'/:}")
		_describe sealpost offers
	else
		compset -P '--*='
		_files
	fi
}

# As a file in $fpath, this text is itself the function's first call.
if [[ $funcstack[1] == _sealpost ]]; then
	_sealpost "$@"
else
	compdef _sealpost sealpost
fi
