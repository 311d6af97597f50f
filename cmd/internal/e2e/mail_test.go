package e2e

import "testing"

func TestAKeyThatLooksEncodedIsReadWhole(t *testing.T) {
	const link = "http://localhost/ui/login/confirm?key=3D2Z35"
	for encoding, body := range map[string]string{
		"8bit":             link,
		"quoted-printable": "http://localhost/ui/login/con=\r\nfirm?key=3D3D2Z35",
	} {
		got := ReadMail(t, "To: <ada@example.com>\r\nContent-Transfer-Encoding: "+encoding+"\r\n\r\n"+body+"\r\n")
		if got.To != "ada@example.com" || LinkIn(got.Text) != link {
			t.Errorf("%s reads as %+v", encoding, got)
		}
	}
}
