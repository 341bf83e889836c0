# Completion for sealpost. In ~/.config/fish/config.fish: sealpost completion fish | source
function __sealpost_offers
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program (string replace -r '^~/' "$HOME/" -- $words[1])
    set -g __sealpost_offers ($program __complete $words[2..] "$current" 2>/dev/null)
    set -q __sealpost_offers[1]
end
complete -c sealpost -e
complete -c sealpost -n __sealpost_offers -f -a '$__sealpost_offers'
