package attempt

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"strconv"
)

// The numbers of SOCKS5, from RFC 1928 and, for passwords, RFC 1929.
const (
	socksVersion, socksPasswordVersion = 5, 1
	socksNoLogin, socksPassword        = 0, 2
	socksConnect                       = 1
	socksIPv4, socksName, socksIPv6    = 1, 3, 4
	socksNotAllowed                    = 2
)

var errNotSOCKS = errors.New("the answer is not SOCKS5")

// socksLogIn is apart from socksConnect so that the proxy can be checked without naming a receiver.
func (p *proxy) socksLogIn(socket net.Conn) error {
	user := p.cfg.Proxy.User
	greeting := []byte{socksVersion, 1, socksNoLogin}
	if user != nil {
		greeting = []byte{socksVersion, 2, socksNoLogin, socksPassword}
	}
	answer, err := roundTrip(socket, greeting, 2)
	switch {
	case err != nil:
		return err
	case answer[0] != socksVersion:
		return errNotSOCKS
	case answer[1] == socksNoLogin:
		return nil
	}
	password, _ := user.Password()
	if user == nil || answer[1] != socksPassword || max(len(user.Username()), len(password)) > 255 {
		return p.badCredentials()
	}
	login := appendCounted(appendCounted([]byte{socksPasswordVersion}, user.Username()), password)
	if answer, err = roundTrip(socket, login, 2); err == nil && answer[1] != 0 {
		return p.badCredentials()
	}
	return err
}

func (p *proxy) socksConnect(socket net.Conn, address string) error {
	if err := p.socksLogIn(socket); err != nil {
		return err
	}
	host, portText, _ := net.SplitHostPort(address)
	port, _ := strconv.ParseUint(portText, 10, 16)
	request := []byte{socksVersion, socksConnect, 0}
	switch addr, err := netip.ParseAddr(host); {
	case err != nil:
		request = appendCounted(append(request, socksName), host)
	case addr.Unmap().Is4():
		request = append(append(request, socksIPv4), addr.Unmap().AsSlice()...)
	default:
		request = append(append(request, socksIPv6), addr.AsSlice()...)
	}
	// The answer's fifth byte starts an address, which a port follows. Both are of no use to us.
	answer, err := roundTrip(socket, binary.BigEndian.AppendUint16(request, uint16(port)), 5)
	if err != nil {
		return err
	}
	rest, known := map[byte]int{socksIPv4: 3, socksName: int(answer[4]), socksIPv6: 15}[answer[3]]
	switch {
	case answer[0] == socksVersion && answer[1] != 0:
		return socksRefusal(answer[1])
	case answer[0] != socksVersion || !known:
		return errNotSOCKS
	}
	_, err = io.ReadFull(socket, make([]byte, rest+2))
	return err
}

func socksRefusal(reply byte) *proxyRefusal {
	reason, known := map[byte]string{
		socksNotAllowed: "not allowed by its rules", 3: "network unreachable", 4: "host unreachable", 5: "connection refused", 6: "timed out",
	}[reply]
	if !known {
		reason = "SOCKS failure " + strconv.Itoa(int(reply))
	}
	return &proxyRefusal{answer: reason, denied: reply == socksNotAllowed, tunnel: true}
}

func appendCounted(message []byte, text string) []byte {
	return append(append(message, byte(len(text))), text...)
}

func roundTrip(socket net.Conn, message []byte, answerSize int) ([]byte, error) {
	if _, err := socket.Write(message); err != nil {
		return nil, err
	}
	answer := make([]byte, answerSize)
	_, err := io.ReadFull(socket, answer)
	return answer, err
}
